"""How far a population's beats lie from people's. Accuracy has no part in it."""

import csv
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import patient_beats
import score_sinus
import score_waveforms
import torch
from emulator import tensor
from samples import SCORED, ectopic_measures
from torch import Tensor

from ectopy.origins import DEFAULT_SITES, LVOT, ORIGINS

PARTS = 8  # the mean gap between so many quantiles is a Wasserstein distance
SAMPLE_SD = 0.04  # the least that a mode is scaled by, as sixty patients show only so many
NEAREST = 10  # simulated beats, by which a patient's match is judged
SINUS_MS = NormalDist(82, 10)  # the time to activate all muscle; 62 to 100 in Durrer et al. 1970
LATE_R = 0.06  # the mean share of an R' in V1 and V2, which normal ECGs seldom have; assumed
# From the origin to the RV apex, for the RVOT and the LVOT: about 30 ms to the QRS, then 37 and 67.
APEX_MS = {False: NormalDist(66, 11), True: NormalDist(98, 11)}
WEIGHTS = {
    "measures": 1.5,
    "waveform": 1,
    "contrast": 1.8,
    "mismatch": 1.5,
    "sinus": 0.8,
    "apex": 0.05,
}
IS_LEFT = torch.tensor([ORIGINS[site].side == LVOT for site in DEFAULT_SITES])


def patients() -> tuple[np.ndarray, np.ndarray]:
    """The beats that the scorer compares with, cut as it cuts them, and which are the LVOT's."""
    labels, beats = patient_beats.read_beats(patient_beats.FOLDER)
    kept = [k for k, row in enumerate(labels) if row["small_limb_leads"] == "0"]
    cuts = [score_waveforms.window(patient_beats.padded(beats[k])) for k in kept]
    return np.array(cuts), np.array([labels[k]["side"] == LVOT for k in kept])


@dataclass(frozen=True)
class People:
    """The measures of real beats."""

    ectopic: list[Tensor]  # (patients, measures) of the RVOT, and of the LVOT
    sinus: Tensor  # (people, measures)

    @classmethod
    def read(cls) -> "People":
        cuts, left = patients()
        names = list(score_sinus.measure(np.outer(np.ones(12), np.hanning(100))))
        with score_sinus.PEOPLE.open() as file:
            sinus = np.array([[float(row[n]) for n in names] for row in csv.DictReader(file)])
        random = np.random.default_rng(0)
        times = random.normal(SINUS_MS.mean, SINUS_MS.stdev, len(sinus))
        late_r = random.exponential(LATE_R, (len(sinus), 2))
        ectopic = tensor(list(map(ectopic_measures, cuts)))
        return cls([ectopic[~left], ectopic[left]], tensor(np.c_[sinus, times, late_r]))

    def half(self, which: int) -> "People":
        """Every other patient of each side, and every other normal ECG."""
        return People([side[which::2] for side in self.ectopic], self.sinus[which::2])

    @cached_property
    def whitening(self) -> Tensor:
        return _whitening(self.ectopic)

    def gaps(self, ectopic: Tensor, sinus: Tensor, apex: Tensor) -> dict[str, Tensor]:
        """How far (n, sites, measures), (n, measures) and (n, sites) lie from people's.

        All are in SDs, but for `mismatch`: one less a patient's correlation with the nearest beats.
        """
        sides = [ectopic[:, left == IS_LEFT].flatten(0, 1) for left in (False, True)]
        parts, misses = [], []
        for left, ours, real in zip((False, True), sides, self.ectopic, strict=True):
            measures = _quantiles(ours[:, :SCORED]) - _quantiles(real[:, :SCORED])
            shapes = [_quantiles(_coarse(x) @ self.whitening) for x in (ours, real)]
            correlations = _unit(real) @ _unit(ours).T
            late_ms = apex[:, left == IS_LEFT].mean() - APEX_MS[left].mean
            parts.append(
                {
                    "measures": measures / real[:, :SCORED].std(0),
                    "waveform": shapes[0] - shapes[1],
                    "mismatch": 1 - correlations.topk(NEAREST).values.mean(1),
                    "apex": late_ms[None] / APEX_MS[left].stdev,
                }
            )
            misses.append(_coarse(ours).mean(0) - _coarse(real).mean(0))
        gaps = {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
        # What both sides miss alike may be the recorder's; how the sides differ is the heart's.
        gaps["contrast"] = 2 * (misses[1] - misses[0]) @ _whitening(sides)
        gaps["sinus"] = (_quantiles(sinus) - _quantiles(self.sinus)) / self.sinus.std(0)
        return gaps

    def loss(self, *simulated: Tensor) -> Tensor:
        """The weighted gaps, which count as squares below 0.4 SD and as they are beyond."""
        return sum(
            WEIGHTS[name] * (x.log() if name == "mismatch" else x**2 / (x**2 + 0.16).sqrt()).mean()
            for name, x in self.gaps(*simulated).items()
        )

    def distances(self, *simulated: Tensor) -> dict[str, float]:
        gaps = self.gaps(*simulated)
        return {name: round(gap.abs().mean().item(), 4) for name, gap in gaps.items()}


def _coarse(beats: Tensor) -> Tensor:
    """The waveforms in half as many bins."""
    return beats[:, SCORED:].unflatten(1, (-1, 2)).mean(2)


def _unit(beats: Tensor) -> Tensor:
    centred = beats[:, SCORED:] - beats[:, SCORED:].mean(1, keepdim=True)
    return centred / centred.norm(dim=1, keepdim=True)


def _whitening(sides: list[Tensor]) -> Tensor:
    """Makes waveforms' samples independent, so that a miss counts most where they vary least."""
    centred = torch.cat([_coarse(x) - _coarse(x).mean(0) for x in sides]).detach()
    variances, modes = torch.linalg.eigh(centred.T.cov())
    return modes / (variances + SAMPLE_SD**2).sqrt() @ modes.T


def _quantiles(values: Tensor) -> Tensor:
    """Means over equal shares of the sorted values, which vary smoothly with them."""
    rank, edges = torch.arange(len(values)), torch.linspace(0, len(values), PARTS + 1)[:, None]
    overlap = (torch.minimum(rank + 1, edges[1:]) - torch.maximum(rank, edges[:-1])).clamp(min=0)
    return overlap @ values.sort(0).values * PARTS / len(values)
