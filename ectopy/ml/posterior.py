"""The model of origin: from a QRS to a probability for each patch of the ventricles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.ecg.recorder import INDEPENDENT, group_power, misfit
from ectopy.errors import InputError
from ectopy.ml.augmentation import recorded
from ectopy.ml.methods import State, Training
from ectopy.ml.network import Batch, Network
from ectopy.ml.patches import Patches, average_patches
from ectopy.ml.prevalence import prevalences
from ectopy.ml.qrs import ENERGY, complexes, in_batches, interval_means, levelled
from ectopy.ml.scores import vote_index
from ectopy.ml.sets import is_focus, is_simulated, vote_weights
from ectopy.origins import LVOT, OTHER, RVOT
from ectopy.ventricles import COORDINATES, REGIONS, Coordinates, region_numbers, side_of

SAMPLES = 16  # of each lead, over three SDs either side of the centre of the beat's energy
USUAL_SD_MS = 24.0  # of that energy in time, so that a sample stands for 9 ms
HIDDEN = (192, 64)
BLUR_MM = 4.0  # a focus teaches the patches about it, with this SD
NEIGHBOURS = 8
# The chance that a beat's shape says nothing of where ablation worked; assumed. It keeps every
# answer short of certainty.
ATYPICAL_SHARE = 0.02
# Within an outflow tract, the evidence counts this many times: equally good pace maps lie up to
# 18 mm apart (Azegami 2005), and where ablation works depends on the technique too.
TRUST = 0.5
SIMULATIONS_WORTH = 200  # patients, where both are learnt from; assumed
BATCH, RATE, PULL = 256, 4e-3, 0.4
PASSES, STEPS = 24, (200, 6000)  # over the rows, and the limits of the steps that this makes
ADAPTING_RATE = 1e-4  # for patients alone, from a trained model
LEAST_FOCI = 100  # that teach positions


@dataclass(frozen=True, eq=False)
class OriginModel:
    """A network whose classes are patches. Its prior is `prior`: see docs/model.md."""

    patches: Patches
    network: Network
    prior: np.ndarray  # (K,)

    continues: ClassVar[bool] = True
    whole_heart: ClassVar[bool] = True  # it learns from every side, and adds the effects itself

    def probabilities(self, qrs: np.ndarray) -> np.ndarray:
        """(N, K) for complexes (N, 12, T)."""
        p = self.network.probabilities(_inputs(_shapes(qrs)))
        for tract in self.patches.side == [[LVOT], [RVOT]]:
            within = p[:, tract] ** TRUST * self.prior[tract] ** (1 - TRUST)
            p[:, tract] = within * (p[:, tract].sum(axis=1) / within.sum(axis=1))[:, None]
        return (1 - ATYPICAL_SHARE) * p + ATYPICAL_SHARE * self.prior

    def p_lvot(self, data: Dataset) -> np.ndarray:
        p_lvot = np.empty(len(data))
        for rows, qrs in in_batches(data):
            p = self.probabilities(qrs)
            left, right = (self.patches.of_side(p, side) for side in (LVOT, RVOT))
            p_lvot[rows] = left / (left + right)
        return p_lvot

    @classmethod
    def check(cls, data: Dataset, training: Training) -> dict[str, Any]:
        options = training.settings({"steps": int(np.clip(PASSES * len(data) / BATCH, *STEPS))})
        if not 0 < options["steps"] <= 1_000_000:
            raise InputError(f"option steps is {options['steps']}; give 1 to 1000000")
        return options

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        """Each row teaches as much as it tells: a place, a region, or only a side."""
        steps, rng = cls.check(data, training)["steps"], np.random.default_rng(training.seed)
        data = _with_regions_of_foci(data)
        model = start or cls._untrained(data, rng)
        lessons = _Lessons.of(data, model, training)
        rate = RATE if start is None else RATE / 2 if lessons.simulated.any() else ADAPTING_RATE
        batches = lessons.batches(steps, rng)
        network = model.network.trained(batches, steps, lessons.offset, rate, PULL)
        return replace(model, network=network)

    @classmethod
    def _untrained(cls, data: Dataset, rng: np.random.Generator) -> Self:
        foci = is_focus(data) & _is_located(data) & (data.placement == 0)
        placed = foci.sum() >= LEAST_FOCI and OTHER in data.side
        patches = average_patches() if placed else _labelled_patches(data)
        prior = _prior(patches, np.isin(patches.region, data.region))
        sizes = len(INDEPENDENT) * SAMPLES, *HIDDEN
        return cls(patches, Network.untrained(sizes, prior, rng), prior)

    def state(self) -> State:
        return State({}, {**self.patches.arrays(), **self.network.arrays(), "prior": self.prior})

    @classmethod
    def from_state(cls, state: State) -> Self:
        arrays = state.arrays
        model = cls(Patches.from_arrays(arrays), Network.from_arrays(arrays), arrays["prior"])
        trial = model.probabilities(np.ones((1, 12, 100), np.float32))
        if trial.shape != (1, len(model.patches)) or not np.isclose(trial.sum(), 1):
            raise ValueError("the network's arrays do not fit together")
        if not (model.prior > 0).all():
            raise ValueError("the prior is not a probability")
        return model


def _shapes(qrs: np.ndarray) -> np.ndarray:
    """(N, 8, SAMPLES) the independent leads, each beat in its own time.

    How long a beat lasts is left out, since simulators disagree on how that follows the origin.
    """
    return interval_means(levelled(qrs), SAMPLES, ENERGY)[:, INDEPENDENT].astype("f4")


def _inputs(shapes: np.ndarray) -> np.ndarray:
    """(N, 8 SAMPLES) with limb and chest leads each at an RMS of 1, whatever their gains."""
    size = np.sqrt(group_power(shapes).mean(axis=2, keepdims=True) + 1e-12).repeat([2, 6], axis=1)
    return (shapes / size).reshape(len(shapes), -1)


def _places(data: Dataset) -> Coordinates:
    unknown = np.full(len(data), np.nan)
    return Coordinates(*(data.parameters.get(f"focus_{name}", unknown) for name in COORDINATES))


def _is_located(data: Dataset) -> np.ndarray:
    return np.isfinite(_places(data).table()).all(axis=1)


def _with_regions_of_foci(data: Dataset) -> Dataset:
    """Foci labelled by where they lie; release 1.1.0 labelled them by the nearest site."""
    foci, number = is_focus(data) & _is_located(data), region_numbers(_places(data))
    region, side = (np.array(names)[number] for names in (REGIONS, list(map(side_of, REGIONS))))
    return replace(
        data, region=np.where(foci, region, data.region), side=np.where(foci, side, data.side)
    )


def _labelled_patches(data: Dataset) -> Patches:
    labels = sorted(set(zip(data.side.tolist(), data.region.tolist(), strict=True)))
    with_regions = {side for side, region in labels if region}
    kept = [(side, region) for side, region in labels if region or side not in with_regions]
    return Patches.named([region for _, region in kept], [side for side, _ in kept])


def _prior(patches: Patches, taught: np.ndarray) -> np.ndarray:
    """(K,) each taught region's published share, divided evenly among its patches."""
    own = np.c_[patches.side, patches.region][taught]
    labels, index, counts = np.unique(own, axis=0, return_inverse=True, return_counts=True)
    prior = np.full(len(patches), 1e-12)
    prior[taught] = (prevalences(labels[:, 1].tolist(), labels[:, 0].tolist()) / counts)[
        index.ravel()
    ]
    return prior


@dataclass(frozen=True, eq=False)
class _Lessons:
    """N rows as the network learns from them. Each has one of L labels."""

    shapes: np.ndarray  # (N, 8, SAMPLES)
    simulated: np.ndarray  # (N,) bool
    disturbed: bool  # whether the misfit is added
    label: np.ndarray  # (N,)
    allowed: np.ndarray  # (L, K) bool: the patches that agree with each label
    located: np.ndarray  # (N,) bool
    neighbours: np.ndarray  # (N, NEIGHBOURS) the patches nearest to a located row
    nearness: np.ndarray  # (N, NEIGHBOURS) their weights
    chance: np.ndarray  # (N,) of being drawn
    offset: np.ndarray  # (K,)

    @classmethod
    def of(cls, data: Dataset, model: OriginModel, training: Training) -> Self:
        patches, simulated = model.patches, is_simulated(data)
        labels, label = np.unique(np.c_[data.side, data.region], axis=0, return_inverse=True)
        label, allowed = label.ravel(), labels[:, :1] == patches.side
        named = allowed & (labels[:, 1:] == patches.region)
        allowed = np.where(named.any(axis=1, keepdims=True), named, allowed)
        if not allowed.any(axis=1).all():
            raise InputError(
                f"the model to start from knows no origin on the side {OTHER!r}, and some beats"
                " have it; train a new one, or start from `shipped`"
            )
        located = _is_located(data) & patches.placed
        chance = _chances(data, simulated, label, allowed @ model.prior)
        # The network sees each label as often as it is drawn, and is told how far off that is.
        drawn = np.bincount(label, chance) / (allowed @ model.prior)
        return cls(
            _recorded_shapes(data, simulated, training),
            simulated,
            training.effects,
            label,
            allowed,
            located,
            *_neighbours(patches, _places(data), located, allowed[label]),
            chance,
            np.log(drawn @ allowed + 1e-12).astype("f4"),
        )

    def batches(self, steps: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Rows at random, each with a new misfit, which also keeps patients from being learnt."""
        for rows in rng.choice(len(self.chance), (steps, BATCH), p=self.chance):
            shapes, located = self.shapes[rows], self.located[rows]
            if self.disturbed:
                shapes += misfit(shapes, rng, 6 * USUAL_SD_MS / SAMPLES)
            targets = (self.allowed[self.label[rows]] & ~located[:, None]).astype("f4")
            placed = np.flatnonzero(located)
            targets[placed[:, None], self.neighbours[rows[placed]]] = self.nearness[rows[placed]]
            yield Batch(_inputs(shapes), targets, ~located)


def _recorded_shapes(data: Dataset, simulated: np.ndarray, training: Training) -> np.ndarray:
    shapes = np.empty((len(data), 8, SAMPLES), "f4")
    for group, disturbed in ((simulated, training.effects), (~simulated, False)):
        rows = np.flatnonzero(group)
        for start in range(0, len(rows), 1024):
            part = _qrs_alone(data, rows[start : start + 1024])
            part = recorded(part, training.seed + start, with_misfit=False) if disturbed else part
            shapes[rows[start : start + 1024]] = _shapes(complexes(part))
    return shapes


def _qrs_alone(data: Dataset, rows: np.ndarray) -> Dataset:
    """The rows without what the model never reads, which the recorder would spend its time on."""
    end = min(int(data.qrs[rows, 1].max()) + 30, data.ecg.shape[2])
    length = data.length[rows].clip(max=end)
    labels = (
        column[rows] for column in (data.side, data.region, data.site, data.subject, data.placement)
    )
    return Dataset(data.ecg[rows, :, :end], length, data.qrs[rows], *labels)


def _chances(
    data: Dataset, simulated: np.ndarray, label: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """(N,) each patient counts once. Simulated labels are drawn between count and `prior`."""
    weight = vote_weights(vote_index(data))
    if simulated.any():
        counts = np.bincount(label[simulated], minlength=len(prior)).clip(1)
        own = np.sqrt(prior / counts)[label[simulated]]
        weight[simulated] = SIMULATIONS_WORTH * own / own.sum()
    return weight / weight.sum()


def _neighbours(
    patches: Patches, places: Coordinates, located: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    neighbours, nearness = (np.zeros((len(located), NEIGHBOURS), kind) for kind in (int, "f4"))
    rows = np.flatnonzero(located)
    for start in range(0, len(rows), 4096):
        part = rows[start : start + 4096]
        squares = np.where(allowed[part], patches.squared_mm(places[part]), np.inf)
        neighbours[part] = np.argpartition(squares, NEIGHBOURS)[:, :NEIGHBOURS]
        nearest = np.take_along_axis(squares, neighbours[part], axis=1)
        nearness[part] = np.exp((nearest.min(axis=1, keepdims=True) - nearest) / (2 * BLUR_MM**2))
    return neighbours, nearness * (nearness > 1e-4)
