"""Doste's three methods as they are kept and used: in plain arrays, without scikit-learn."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.errors import InputError
from ectopy.ml.arrays import Forest, KernelSum
from ectopy.ml.features import MOST_SD, features
from ectopy.ml.methods import State, Training, default_c, raw_svm_defaults
from ectopy.ml.platt import logistic
from ectopy.ml.qrs import SPACINGS, in_batches, levelled, raw_samples


def _check(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name == "spacing" and value not in SPACINGS:
            raise InputError(f"option spacing is {value!r}; give {' or '.join(SPACINGS)}")
        if type(value) in (int, float) and not 0 < value <= 10_000:
            raise InputError(f"option {name} is {value}; give more than 0, up to 10000")


@dataclass(frozen=True, eq=False)
class MarginMethod:
    """A margin that is positive for LVOT, and the slope that makes it a probability."""

    margin: KernelSum | Forest
    slope: float
    settings: dict[str, Any]

    continues: ClassVar[bool] = False
    most_rows: ClassVar[int] = 8000
    name: ClassVar[str]  # in METHODS
    constants: ClassVar[dict[str, Any]] = {}  # stored with the options, since answers rest on them
    stored_as: ClassVar[type[KernelSum] | type[Forest]]

    @staticmethod
    def defaults(training: Training) -> dict[str, Any]:
        """The method's options, as they are unless given."""
        raise NotImplementedError

    def inputs(self, qrs: np.ndarray) -> np.ndarray:
        """(N, columns) what the margin reads of complexes."""
        return features(qrs)

    @classmethod
    def check(cls, data: Dataset, training: Training, start: Self | None = None) -> dict:
        defaults = cls.defaults(training)
        if "C" in defaults:
            defaults["C"] = default_c(data)
        options = training.settings(defaults)
        _check(options)
        return options

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        from ectopy.ml.fitting import fit_margin  # noqa: PLC0415 (scikit-learn)

        options = cls.check(data, training, start)
        margin, slope, calibrated = fit_margin(cls.name, data, training, options)
        return cls(margin, slope, {"options": options, "calibrated": calibrated, **cls.constants})

    def p_lvot(self, data: Dataset) -> np.ndarray:
        margins = np.empty(len(data))
        for rows, qrs in in_batches(data):
            margins[rows] = self.margin(self.inputs(qrs))
        return logistic(self.slope * margins)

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
    """An RBF SVM on ten samples a lead. With spacing=time it is the paper's."""

    name, stored_as = "svm-raw", KernelSum

    @staticmethod
    def defaults(training: Training) -> dict[str, Any]:
        return raw_svm_defaults(training.options.get("spacing"))

    def inputs(self, qrs: np.ndarray) -> np.ndarray:
        options = self.settings["options"]
        equalise = options.get("equalise", False)
        qrs = levelled(qrs) if options.get("level") else qrs  # format 1 has no such option
        return raw_samples(qrs, options["spacing"], options["limb_weight"], equalise)


class FeatureSvm(MarginMethod):
    """An RBF SVM on the standardised features."""

    margin: KernelSum
    name, stored_as = "svm-features", KernelSum
    constants: ClassVar[dict[str, Any]] = {"most_sd": MOST_SD}

    @staticmethod
    def defaults(training: Training) -> dict[str, Any]:
        return {"C": 1.0, "gamma": 0.5}

    def inputs(self, qrs: np.ndarray) -> np.ndarray:
        reach = self.settings.get("most_sd", np.inf) * self.margin.scale  # format 1 has no limit
        return features(qrs).clip(self.margin.shift - reach, self.margin.shift + reach)


class ExtraTrees(MarginMethod):
    """The votes of extremely randomised trees on the features."""

    name, stored_as = "extra-trees", Forest

    @staticmethod
    def defaults(training: Training) -> dict[str, Any]:
        return {"trees": 200}
