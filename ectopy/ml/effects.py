"""What parts a simulated beat from a recorded one, drawn at random for training.

Stored signals never have it. All sizes are assumed; the recorder's stand for what is left after
ectopy's own cleaning.
"""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.linalg import block_diag, toeplitz

from ectopy.datasets.file import Dataset
from ectopy.ecg.leads import FS_HZ, limb_leads

# What no simulated heart has: a smooth error in proportion to the beat. A patient's QRS differs by
# about this share from the nearest simulated one, so finer cues are the simulator's own.
MISFIT_SHARE, MISFIT_MS, MISFIT_NEIGHBOURS = 0.25, 20, 0.6  # the last: adjacent chest leads' r
NOISE_MV = 0.025  # the largest SD
HUM_MV = 0.03  # the largest amplitude, at 50 or 60 Hz
WANDER_MV, WANDER_HZ = 0.12, (0.2, 2.0)  # up to the T wave on which an early beat rides
LOW_PASS_HZ = (35.0, 150.0)  # zero-phase, from monitors' bands to diagnostic ones
HIGH_PASS_HZ = (0.05, 0.67)  # causal, first order
LEAD_GAIN_SD, CHEST_GAIN_SD = 0.15, 0.25  # of the log: each lead, and chest against limb leads
HALF_GAIN_SHARE = 0.1  # of recorders have the limb leads at half gain, and as many the chest leads
JITTER_MS = (9.0, 12.0)  # SD of the onset and of the offset
SHORTEST_QRS_MS = 40

_INDEPENDENT = [0, 1, 6, 7, 8, 9, 10, 11]
_BATCH = 256


def recorded(data: Dataset, seed: int = 0) -> Dataset:
    """A copy of `data`, each row with its own misfit, noise, filters, gains and bounds."""
    rng = np.random.default_rng(seed)
    ecg = np.empty_like(data.ecg)
    sinus = None if data.sinus is None else np.empty_like(data.sinus)
    for start in range(0, len(data), _BATCH):
        rows = slice(start, start + _BATCH)
        recorder = _recorder(rng, len(ecg[rows]), ecg.shape[2])
        ecg[rows] = _record(data.ecg[rows], *recorder, rng)
        if sinus is not None and data.sinus is not None:
            sinus[rows] = _record(data.sinus[rows], *recorder, rng)
    qrs = _jittered(data.qrs, data.length, rng)
    return replace(data, ecg=ecg, qrs=qrs, sinus=sinus)


def _recorder(rng: np.random.Generator, n: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The gains (n, 8, 1) and the frequency response (n, 1, F) of n recorders."""
    log_gain = rng.normal(0, LEAD_GAIN_SD, (n, 8, 1))
    log_gain[:, 2:] += rng.normal(0, CHEST_GAIN_SD, (n, 1, 1))
    chances = [HALF_GAIN_SHARE, 1 - 2 * HALF_GAIN_SHARE, HALF_GAIN_SHARE]
    halved = rng.choice([-1, 0, 1], (n, 1, 1), p=chances)
    log_gain[:, :2] -= np.log(2) * (halved < 0)
    log_gain[:, 2:] -= np.log(2) * (halved > 0)
    hz = fft.rfftfreq(2 * fft.next_fast_len(samples, real=True), 1 / FS_HZ)
    low_pass = LOW_PASS_HZ[0] * (LOW_PASS_HZ[1] / LOW_PASS_HZ[0]) ** rng.random((n, 1, 1))
    return np.exp(log_gain), 1 / np.sqrt(1 + (hz / low_pass) ** 8)


def _record(
    beats: np.ndarray, gain: np.ndarray, response: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Only eight leads are disturbed and the others derived, so III = II - I still holds."""
    leads = (beats[:, _INDEPENDENT] + misfit(beats, rng)) * gain.astype(np.float32)
    n, _, samples = leads.shape
    leads = _high_passed(leads, rng.uniform(*HIGH_PASS_HZ, (n, 1)))
    leads += _sines(rng, samples, rng.choice([50.0, 60.0], n), HUM_MV)
    leads += _sines(rng, samples, rng.uniform(*WANDER_HZ, n), WANDER_MV)
    leads += rng.uniform(0, NOISE_MV, (n, 1, 1)) * rng.standard_normal(leads.shape, np.float32)

    # Mirrored, so that the transform sees no step between the two ends.
    half = np.pad(leads, ((0, 0), (0, 0), (0, response.shape[2] - 1 - samples)), "edge")
    spectrum = fft.rfft(np.concatenate([half, half[..., ::-1]], axis=2))
    leads = fft.irfft(spectrum * response.astype(np.float32))[..., :samples]
    frontal = limb_leads(leads[:, 0], leads[:, 1]).transpose(1, 0, 2)
    return np.concatenate([frontal, leads[:, 2:]], axis=1)


def misfit(beats: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(n, 8, T) for I, II and V1 to V6: a Gaussian process, times the RMS of the lead's group."""
    n, _, samples = beats.shape
    knots = np.arange(-MISFIT_MS, samples + 2 * MISFIT_MS, MISFIT_MS)
    bells = np.exp(-0.5 * ((np.arange(samples) - knots[:, None]) / MISFIT_MS) ** 2)
    between_leads = block_diag(np.eye(2), toeplitz(MISFIT_NEIGHBOURS ** np.arange(6)))
    heights = np.linalg.cholesky(between_leads) @ rng.standard_normal((n, 8, len(knots)))
    size = np.sqrt((beats.reshape(n, 2, 6, samples) ** 2).mean(axis=2)).repeat([2, 6], axis=1)
    return (MISFIT_SHARE * size * (heights @ (bells / np.linalg.norm(bells, axis=0)))).astype("f4")


def _high_passed(leads: np.ndarray, corner_hz: np.ndarray) -> np.ndarray:
    rate = (2 * np.pi / FS_HZ * corner_hz).astype(np.float32)
    passed, level = np.empty_like(leads), leads[..., 0].copy()
    for t in range(leads.shape[2]):
        passed[..., t] = leads[..., t] - level
        level += rate * passed[..., t]
    return passed


def _sines(rng: np.random.Generator, samples: int, hz: np.ndarray, most_mv: float) -> np.ndarray:
    """(n, 8, samples) one frequency a row, with its own amplitude and phase in each lead."""
    amplitude = rng.uniform(0, most_mv, (len(hz), 1, 1)) * rng.random((len(hz), 8, 1))
    phase = rng.uniform(0, 2 * np.pi, (len(hz), 8, 1))
    angle = phase + 2 * np.pi / FS_HZ * hz[:, None, None] * np.arange(samples)
    return amplitude.astype(np.float32) * np.sin(angle.astype(np.float32))


def _jittered(qrs: np.ndarray, length: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    moved = np.clip(np.rint(qrs + rng.normal(0, JITTER_MS, qrs.shape)), 0, length[:, None])
    return np.where(np.diff(moved) >= SHORTEST_QRS_MS, moved, qrs)
