"""Pace mapping: the one simulated QRS that is most like a patient's."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ectopy.ecg.leads import limb_leads
from ectopy.locating.descriptors import sampled
from ectopy.locating.library import STEP_MS, Block

FASTEST = 1.2  # a beat may be played this much faster or slower, as if all its speeds were
SHORTLIST, POINTS = 4, 40  # of each block's beats; and of a complex, while searching
_TWELVE = np.float32(np.vstack([limb_leads(*np.eye(8)[:2]), np.eye(8)[2:]]))
_NUDGES = np.array(list(product(range(-12, 13, 3), (0.86, 0.93, 1, 1.07, 1.15))))  # ms, and pace


@dataclass(frozen=True)
class Match:
    """A simulated beat over the W ms of the patient's QRS."""

    qrs: np.ndarray  # (12, W), scaled by one factor to the patient's size
    correlation: float  # Pearson's, of the twelve leads joined end to end
    voxel: int  # where it starts


def best_match(blocks: list[Block], qrs: np.ndarray) -> Match:
    """Among all beats, bodies and placements, shifted and stretched to `qrs` (12, W) at 1 kHz."""
    return max((_best_of(block, qrs) for block in blocks), key=lambda match: match.correlation)


def _best_of(block: Block, qrs: np.ndarray) -> Match:
    leads = _TWELVE @ block.leads.reshape(-1, *block.leads.shape[2:])
    sources, times = block.sources[: len(block.voxels)], np.arange(qrs.shape[1])
    coarse = np.linspace(0, times[-1], POINTS)
    target, (centre, spread) = sampled(qrs[None], coarse[None])[0], _moments(qrs, times)
    own_ms = STEP_MS * np.arange(sources.shape[2])
    inside = own_ms <= block.bounds_ms[: len(sources), 1:]
    centres, spreads = _moments(leads.mean(axis=0) @ sources * inside[:, None], own_ms)
    paces = (spreads / spread).clip(1 / FASTEST, FASTEST)

    def played(beats: np.ndarray, nudges: np.ndarray, at_ms: np.ndarray) -> np.ndarray:
        pace = (paces[beats] * nudges[:, 1]).clip(1 / FASTEST, FASTEST)
        own = (centres[beats] + nudges[:, 0])[:, None] + pace[:, None] * (at_ms - centre)
        return sampled(sources[beats], own / STEP_MS)

    rough = played(np.arange(len(sources)), np.array([(0, 1)]), coarse)
    shortlist = np.argsort(_correlations(leads, rough, target).max(axis=1))[-SHORTLIST:]
    beats, nudges = shortlist.repeat(len(_NUDGES)), np.tile(_NUDGES, (len(shortlist), 1))
    fine = played(beats, nudges, coarse)
    bodies = _correlations(leads, fine, target).argmax(axis=1) // block.leads.shape[1]
    placed, score = _placed(
        leads.reshape(-1, block.leads.shape[1], *leads.shape[1:])[bodies], fine, target
    )
    row = score.argmax()
    best = placed[row] @ played(beats[[row]], nudges[[row]], times)[0]
    correlation = float(np.corrcoef(best.ravel(), qrs.ravel())[0, 1])
    return Match(best * qrs.std() / best.std(), correlation, int(block.voxels[beats[row]]))


def _placed(
    leads: np.ndarray, sources: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(N, 12, R) leads with each chest electrode at its best place, and their (N,) correlations.

    `leads` is (N, placements, 12, R), and its limb leads are the same in all placements.
    """
    rows, signals = np.arange(len(leads))[:, None], leads @ sources[:, None]
    chosen = signals.mean(axis=1)
    for _ in range(3):  # the common scale and the places, in turn
        scale = target.std() / (chosen.std(axis=(1, 2)) + 1e-20)
        places = ((scale[:, None, None, None] * signals - target) ** 2).sum(axis=3).argmin(axis=1)
        chosen = signals[rows, places, np.arange(12)]
    covariance = (chosen * (target - target.mean())).mean(axis=(1, 2))
    correlation = covariance / (chosen.std(axis=(1, 2)) + 1e-20) / target.std()
    return leads[rows, places, np.arange(12)], correlation


def _moments(signals: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the SD in time of the energy of (..., leads, T)."""
    energy = (signals**2).sum(axis=-2) + 1e-20
    energy /= energy.sum(axis=-1, keepdims=True)
    centre = energy @ times
    return centre, np.sqrt((energy @ times**2 - centre**2).clip(1))


def _correlations(leads: np.ndarray, sources: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(N, views) of `target` with leads (views, 12, R) @ sources (N, R, K), by Gram matrices."""

    def dot(of_beats: np.ndarray, of_views: np.ndarray) -> np.ndarray:
        return of_beats.reshape(len(sources), -1) @ of_views.reshape(len(leads), -1).T

    target = (target - target.mean()).astype(np.float32)
    products = dot(sources, leads.swapaxes(1, 2) @ target)
    squares = dot(sources @ sources.swapaxes(1, 2), leads.swapaxes(1, 2) @ leads)
    variance = squares - dot(sources.sum(axis=2), leads.sum(axis=1)) ** 2 / target.size
    return products / np.sqrt(variance.clip(1e-20)) / np.linalg.norm(target)
