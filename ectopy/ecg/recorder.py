"""What parts a simulated beat from a recorded one: the recorder, and the simulator's misfit.

Both are drawn at random, for training and for strips. Data sets never hold them.
All sizes are assumed; the recorder's stand for what is left after ectopy's own cleaning.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import scipy

from ectopy.ecg.leads import FS_HZ, limb_leads

# What no simulated heart has: a smooth error in proportion to the beat. A patient's QRS differs by
# about this share from the nearest simulated one, so finer cues are the simulator's own.
MISFIT_SHARE = 0.4
MISFIT_SCALES_MS = {6: 0.65, 20: 0.35}  # the SDs of its waves, with their shares of its variance
MISFIT_REACH_MS = 30  # it follows the beat's size, blurred by this SD
MISFIT_NEIGHBOURS = 0.6  # its correlation between adjacent chest leads
NOISE_MV = 0.025  # the largest SD
HUM_MV = 0.03  # the largest amplitude, at 50 or 60 Hz
WANDER_MV, WANDER_HZ = 0.12, (0.2, 2.0)  # up to the T wave on which an early beat rides
LOW_PASS_HZ = (35.0, 150.0)  # zero-phase, from monitors' bands to diagnostic ones
HIGH_PASS_HZ = (0.05, 1.0)  # causal, first order; catheter labs use the upper end
LEAD_GAIN_SD, CHEST_GAIN_SD = 0.15, 0.25  # of the log: each lead, and chest against limb leads
HALF_GAIN_SHARE = 0.1  # of recorders have the limb leads at half gain, and as many the chest leads
JITTER_MS = (9.0, 12.0)  # SD of the onset and of the offset
SHORTEST_QRS_MS = 40

INDEPENDENT = [0, 1, *range(6, 12)]  # I, II and V1 to V6 among the twelve leads


def twelve_leads(independent: np.ndarray) -> np.ndarray:
    """(n, 12, T) from I, II and V1 to V6 (n, 8, T)."""
    frontal = limb_leads(independent[:, 0], independent[:, 1]).transpose(1, 0, 2)
    return np.concatenate([frontal, independent[:, 2:]], axis=1)


@dataclass(frozen=True)
class Recorders:
    """n recorders, each with its own gains and filters."""

    gain: np.ndarray  # (n, 8, 1)
    low_pass_hz: np.ndarray  # (n, 1, 1)
    high_pass_hz: np.ndarray  # (n, 1, 1)

    @classmethod
    def drawn(cls, n: int, rng: np.random.Generator) -> Self:
        """n at random."""
        log_gain = rng.normal(0, LEAD_GAIN_SD, (n, 8, 1))
        log_gain[:, 2:] += rng.normal(0, CHEST_GAIN_SD, (n, 1, 1))
        chances = [HALF_GAIN_SHARE, 1 - 2 * HALF_GAIN_SHARE, HALF_GAIN_SHARE]
        halved = rng.choice([-1, 0, 1], (n, 1, 1), p=chances)
        log_gain[:, :2] -= np.log(2) * (halved < 0)
        log_gain[:, 2:] -= np.log(2) * (halved > 0)
        low_pass = LOW_PASS_HZ[0] * (LOW_PASS_HZ[1] / LOW_PASS_HZ[0]) ** rng.random((n, 1, 1))
        high_pass = rng.uniform(*HIGH_PASS_HZ, (n, 1, 1))
        return cls(*(values.astype("f4") for values in (np.exp(log_gain), low_pass, high_pass)))

    def record(self, signals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(n, 12, T) mV at 1 kHz as they record them, with noise, hum and wander.

        Only eight leads are disturbed and the others derived, so III = II - I still holds.
        """
        leads = self._high_passed(self.gain * signals[:, INDEPENDENT].astype("f4"))
        n, _, samples = leads.shape
        leads += _sines(rng, samples, rng.choice([50.0, 60.0], n), HUM_MV)
        leads += _sines(rng, samples, rng.uniform(*WANDER_HZ, size=(n,)), WANDER_MV)
        leads += NOISE_MV * rng.random((n, 1, 1), "f4") * rng.standard_normal(leads.shape, "f4")
        return twelve_leads(self._low_passed(leads))

    def _high_passed(self, leads: np.ndarray) -> np.ndarray:
        """A first-order filter in closed form, since each recorder has a corner of its own."""
        rate = 2 * np.pi / FS_HZ * self.high_pass_hz
        level = leads[..., :1].copy()
        passed = np.empty_like(leads)
        for start in range(0, leads.shape[2], FS_HZ):  # a second at a time keeps `fade` above 0.01
            part = leads[..., start : start + FS_HZ]
            fade = (1 - rate) ** np.arange(1, part.shape[2] + 1, dtype="f4")
            levels = fade * (level + rate * np.cumsum(part / fade, axis=2))
            passed[..., start : start + FS_HZ], level = part - levels, levels[..., -1:]
        return passed

    def _low_passed(self, leads: np.ndarray) -> np.ndarray:
        """By a cosine transform, which sees no step between the two ends."""
        samples = leads.shape[2]
        size = scipy.fft.next_fast_len(samples, real=True)
        spectrum = scipy.fft.dct(np.pad(leads, ((0, 0), (0, 0), (0, size - samples)), "edge"))
        hz = np.arange(size, dtype="f4") * (FS_HZ / 2 / size)
        return scipy.fft.idct(spectrum / np.sqrt(1 + (hz / self.low_pass_hz) ** 8))[..., :samples]


def misfit(independent: np.ndarray, rng: np.random.Generator, step_ms: float = 1) -> np.ndarray:
    """(n, 8, T) to add to I, II and V1 to V6, whose samples lie `step_ms` apart.

    It is a Gaussian process, times the RMS of the limb or of the chest leads about that time.
    """
    n, _, samples = independent.shape
    between_leads, bells, blur = _misfit_basis(samples, step_ms)
    heights = between_leads @ rng.standard_normal((n, 8, len(bells)), "f4")
    size = np.sqrt(group_power(independent).astype("f4") @ blur).repeat([2, 6], axis=1)
    return MISFIT_SHARE * size * (heights.reshape(n * 8, -1) @ bells).reshape(n, 8, samples)


def group_power(independent: np.ndarray) -> np.ndarray:
    """(n, 2, T) the mean square of the six limb leads, and that of the chest leads."""
    one, two, chest = independent[:, 0], independent[:, 1], independent[:, 2:]
    limb = 7 / 12 * (one * one + two * two - one * two)
    return np.stack([limb, np.einsum("nlt,nlt->nt", chest, chest) / 6], axis=1)


@cache
def _misfit_basis(samples: int, step_ms: float) -> tuple[np.ndarray, ...]:
    """How leads share an error, the waves that it is a sum of, and the blur of the beat's power."""
    times = step_ms * np.arange(samples)

    def bells(centres: np.ndarray, sd_ms: float) -> np.ndarray:
        exponent = -0.5 * ((times - centres[:, None]) / sd_ms) ** 2
        return np.exp(exponent) * (exponent > -12)  # subnormal numbers are slow

    scales = []
    for sd_ms, share in MISFIT_SCALES_MS.items():
        waves = bells(np.arange(-sd_ms, times[-1] + 2 * sd_ms, 1.5 * sd_ms), sd_ms)
        scales.append(np.sqrt(share) * waves / np.linalg.norm(waves, axis=0))
    between_leads, blur = np.eye(8), bells(times, MISFIT_REACH_MS)
    between_leads[2:, 2:] = MISFIT_NEIGHBOURS ** np.abs(np.arange(6) - np.arange(6)[:, None])
    basis = np.linalg.cholesky(between_leads), np.vstack(scales), blur / blur.sum(axis=0)
    return tuple(part.astype("f4") for part in basis)


def _sines(rng: np.random.Generator, samples: int, hz: np.ndarray, most_mv: float) -> np.ndarray:
    """(n, 8, samples) one frequency a row, with its own amplitude and phase in each lead."""
    amplitude = rng.uniform(0, most_mv, (len(hz), 1, 1)) * rng.random((len(hz), 8, 1))
    phase = rng.uniform(0, 2 * np.pi, (len(hz), 8, 1))
    angle = phase + 2 * np.pi / FS_HZ * hz[:, None, None] * np.arange(samples)
    return amplitude.astype(np.float32) * np.sin(angle.astype(np.float32))


def jittered(qrs: np.ndarray, length: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(n, 2) QRS bounds as another reader might set them, in rows of (n,) `length`."""
    moved = np.clip(np.rint(qrs + rng.normal(0, JITTER_MS, qrs.shape)), 0, length[:, None])
    return np.where(np.diff(moved) >= SHORTEST_QRS_MS, moved, qrs)
