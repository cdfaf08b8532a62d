"""Doste's three methods as they are kept and used: in plain arrays, without scikit-learn."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from ectopy.datasets.file import Dataset
from ectopy.ml.arrays import Forest, KernelSum
from ectopy.ml.features import MOST_SD, features
from ectopy.ml.methods import State, Training
from ectopy.ml.qrs import in_batches, levelled, raw_samples

FIRST_CHANGE = "first change of polarity"


def _fitting() -> ModuleType:
    from ectopy.ml import fitting  # noqa: PLC0415 (scikit-learn)

    return fitting


@dataclass(frozen=True, eq=False)
class MarginMethod:
    """A margin that is positive for LVOT, and the slope that makes it a probability."""

    margin: KernelSum | Forest
    slope: float
    settings: dict[str, Any]

    continues: ClassVar[bool] = False
    most_rows: ClassVar[int] = 8000
    name: ClassVar[str]  # in METHODS
    stored_as: ClassVar[type[KernelSum] | type[Forest]]
    # Stored with the options, since answers rest on them.
    constants: ClassVar[dict[str, Any]] = {"most_sd": MOST_SD, "transition": FIRST_CHANGE}

    @property
    def holds_rows(self) -> bool:
        """Whether training rows are stored, as an SVM's support vectors are."""
        return isinstance(self.margin, KernelSum)

    def inputs(self, qrs: np.ndarray) -> np.ndarray:
        """(N, columns) what the margin reads of complexes."""
        return features(qrs, first_positive=self.settings.get("transition") != FIRST_CHANGE)

    @classmethod
    def check(cls, data: Dataset, training: Training) -> dict[str, Any]:
        return _fitting().checked_options(cls.name, data, training)

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        margin, slope, settings = _fitting().fit_margin(cls.name, data, training)
        return cls(margin, slope, settings | cls.constants)

    def p_lvot(self, data: Dataset) -> np.ndarray:
        margins = np.empty(len(data))
        for rows, qrs in in_batches(data):
            margins[rows] = self.margin(self.inputs(qrs))
        return expit(self.slope * margins)

    def state(self) -> State:
        return State({**self.settings, "slope": self.slope}, self.margin.arrays())

    @classmethod
    def from_state(cls, state: State) -> Self:
        method = cls(
            cls.stored_as.from_arrays(state.arrays), float(state.settings["slope"]), state.settings
        )
        trial = method.slope * method.margin(method.inputs(np.zeros((1, 12, 100))))
        if trial.shape != (1,) or not np.isfinite(trial).all():
            raise ValueError("the classifier's arrays do not fit together")
        return method


class RawSvm(MarginMethod):
    """An RBF SVM on ten samples a lead."""

    name, stored_as = "svm-raw", KernelSum
    constants: ClassVar[dict[str, Any]] = {}

    def inputs(self, qrs: np.ndarray) -> np.ndarray:
        options = self.settings["options"]
        qrs = levelled(qrs) if options.get("level") else qrs  # format 1 has no such option
        equalise = options.get("equalise", False)  # nor this one
        return raw_samples(qrs, options["spacing"], options["limb_weight"], equalise)


class FeatureSvm(MarginMethod):
    """An RBF SVM on the standardised features."""

    margin: KernelSum
    name, stored_as = "svm-features", KernelSum

    def inputs(self, qrs: np.ndarray) -> np.ndarray:
        reach = self.settings.get("most_sd", np.inf) * self.margin.scale  # format 1 has no limit
        return super().inputs(qrs).clip(self.margin.shift - reach, self.margin.shift + reach)


class ExtraTrees(MarginMethod):
    """The votes of extremely randomised trees on the features."""

    name, stored_as = "extra-trees", Forest
