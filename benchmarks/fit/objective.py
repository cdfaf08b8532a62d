"""How far a population's beats lie from people's. Accuracy has no part in it."""

from dataclasses import dataclass

import numpy as np
import patient_beats
import score_waveforms
import score_whole_beats
from samples import Sample, ectopic_measures

from ectopy.origins import DEFAULT_SITES, LVOT, ORIGINS

SCORED = 14  # the scorer's measures of an ectopic beat, which its waveform follows
SAMPLE_SD = 0.05  # the least that a waveform's mode is scaled by, as sixty patients show so many
WEIGHTS = {"measures": 2.4, "waveform": 0.4, "contrast": 0.4, "sinus": 2.0}
STRICT = 0.12  # a few ms beyond a constraint outweigh all that they could gain
IS_LEFT = np.array([ORIGINS[site].side == LVOT for site in DEFAULT_SITES])

# The patients' origins are not spread evenly over those sites. Their published shares (Zheng 2021)
# weigh the mean waveforms, with each pulmonary cusp given to the site below it.
SHARES = {
    **{"rcc": 0.85, "rcc-commissure": 0.85, "commissure": 2.6, "lcc-commissure": 5.35},
    **{"lcc": 5.35, "amc": 5.7, "summit": 1.4, "anteroseptal-1": 17.1, "anteroseptal-2": 28.2},
    **{"posteroseptal-1": 8.8, "posteroseptal-2": 15.9, "free-wall": 7.9},
}


def patients() -> tuple[np.ndarray, np.ndarray]:
    """The beats that the scorer compares with, cut as it cuts them, and which are the LVOT's."""
    labels, beats = patient_beats.read_beats(patient_beats.FOLDER)
    kept = [k for k, row in enumerate(labels) if row["small_limb_leads"] == "0"]
    cuts = [score_waveforms.window(patient_beats.padded(beats[k])) for k in kept]
    return np.array(cuts), np.array([labels[k]["side"] == LVOT for k in kept])


def violations_ms(timing: np.ndarray) -> np.ndarray:
    """By how much the hearts' median times break what is published; docs/population.md cites it."""
    rv, lv, base_late, total, rvot, lvot, apex_base, lv_rv, wall = np.median(timing, axis=0)
    limits = [
        (lv - rv, 2, np.inf),
        (base_late, 2, np.inf),
        (total, 67, 92),
        (rvot, 60, 81),
        (lvot - rvot, 22, 40),
        (apex_base, 0, 50),
        (lv_rv, 0, 40),
        (wall, -10, 30),
    ]
    return np.array([x - np.clip(x, low, high) for x, low, high in limits])


def unlike_published(signatures: np.ndarray) -> np.ndarray:
    """By how much beats of the RV break their signatures, in steps that weigh like a ms."""
    limits = [
        (-90, -55, 3),  # the apex: a left superior axis
        (-75, -20, 3),  # the moderator band (Sadek 2015)
        (15, 48, 3),  # by the bundle of His, II is well over III (Ban 2014)
        (0, 0.3, 0.03),  # both of the first turn upright after V4,
        (0, 0.35, 0.03),
        (0, 0.45, 0.06),  # and the lateral tricuspid ring after V3 (Tada 2007)
    ]
    low, high, step = np.transpose(limits)
    medians = np.median(np.vstack(signatures), axis=0)
    return (medians - medians.clip(low, high)) / step


@dataclass(frozen=True)
class People:
    """The measures of real beats."""

    ectopic: list[np.ndarray]  # (patients, measures) of the RVOT, and of the LVOT
    sinus: np.ndarray  # (people, measures)
    whitening: np.ndarray  # makes a waveform's miss count most where patients vary least

    @classmethod
    def read(cls) -> "People":
        cuts, left = patients()
        ectopic = np.array(list(map(ectopic_measures, cuts)))
        sides = [ectopic[~left], ectopic[left]]
        centred = np.vstack([side - side.mean(axis=0) for side in sides])[:, SCORED:]
        variances, modes = np.linalg.eigh(np.cov(centred.T))
        normal = zip(*score_whole_beats.read_people(score_whole_beats.PEOPLE), strict=True)
        sinus = [list(score_whole_beats.measure(*beat).values()) for beat in normal]
        return cls(sides, np.array(sinus), modes / np.sqrt(variances + SAMPLE_SD**2))

    def gaps(self, sample: Sample) -> dict[str, np.ndarray]:
        """How far the hearts' beats lie from people's, in people's SDs."""
        sides = [np.vstack(np.vstack(sample.ectopic[:, :, left == IS_LEFT])) for left in (0, 1)]
        pairs = list(zip(sides, self.ectopic, strict=True))
        shares = [SHARES[site] for site in DEFAULT_SITES] * (IS_LEFT == [[False], [True]])
        means = shares @ sample.ectopic.mean(axis=(0, 1)) / shares.sum(axis=1, keepdims=True)
        misses = (means - [b.mean(axis=0) for b in self.ectopic])[:, SCORED:] @ self.whitening
        return {
            "measures": np.ravel([_apart(a[:, :SCORED], b[:, :SCORED]) for a, b in pairs]),
            "waveform": np.ravel(misses),
            # What both sides miss alike may be the recorder's; how they differ is the heart's.
            "contrast": 2 * (misses[1] - misses[0]),
            "sinus": _apart(np.vstack(sample.sinus), self.sinus).ravel(),
        }

    def residuals(self, sample: Sample) -> np.ndarray:
        """Their squares count a gap as its square below 0.4 SD, and as it is beyond."""
        parts = [
            x / (x**2 + 0.16) ** 0.25 * np.sqrt(WEIGHTS[name] / len(x))
            for name, x in self.gaps(sample).items()
        ]
        broken = np.append(violations_ms(sample.timing), unlike_published(sample.signatures))
        return np.concatenate([*parts, STRICT * broken])


def _apart(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Between the means of the lowest, the middle and the highest third of each measure."""
    a, b = ([p.mean(axis=0) for p in np.array_split(np.sort(x, axis=0), 3)] for x in (ours, theirs))
    return np.subtract(a, b) / theirs.std(axis=0)
