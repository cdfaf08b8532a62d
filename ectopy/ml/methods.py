"""What a classifier of the side must offer, and the table of those that exist."""

import importlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ectopy.datasets.file import Dataset
from ectopy.errors import InputError

# Name -> "module:class". A module is imported only when its method is used.
METHODS = {
    "posterior": "ectopy.ml.posterior:OriginModel",
    "svm-raw": "ectopy.ml.doste:RawSvm",
    "svm-features": "ectopy.ml.doste:FeatureSvm",
    "extra-trees": "ectopy.ml.doste:ExtraTrees",
    "zheng": "ectopy.ml.baselines.zheng:Zheng",
    "chang": "ectopy.ml.baselines.chang:Chang",
    "talebzadeh": "ectopy.ml.baselines.talebzadeh:Talebzadeh",
}
DEFAULT_METHOD = "posterior"
_SVM_OPTIONS = ("C", "gamma", "spacing", "limb_weight", "level")


class State(NamedTuple):
    """All that a fitted object knows, in forms that need no pickle."""

    settings: dict[str, Any]  # plain JSON
    arrays: dict[str, np.ndarray]  # of numbers, booleans or fixed-width text


def arrays_under(prefix: str, state: State) -> dict[str, np.ndarray]:
    """The arrays whose names start with `prefix`, without it."""
    return {k.removeprefix(prefix): v for k, v in state.arrays.items() if k.startswith(prefix)}


def in_words(read: Iterable[str]) -> str:
    """What a classifier's `reads` gave, as one phrase."""
    return ", or ".join(sorted(read))


@dataclass(frozen=True)
class Training:
    """How to train, whatever the method."""

    seed: int = 0
    mixup: bool = True  # for Doste's three methods; the others augment as their papers do
    effects: bool = True  # pass simulated rows through a recorder first
    options: Mapping[str, Any] = field(default_factory=dict)  # the method's own

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"the seed is {self.seed}; give a whole number from 0 to 2**32 - 1")

    def settings(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """`defaults`, overridden by the options, each converted to its default's type."""
        for name in self.options:
            if name not in defaults:
                known = ", ".join(defaults) or "none"
                advice = "; it is one of --method svm-raw" * (name in _SVM_OPTIONS)
                raise InputError(f"the method has no option {name!r}{advice}; its options: {known}")
        given = {k: _like(defaults[k], k, value) for k, value in self.options.items()}
        return {**defaults, **given}


def _like(default: Any, name: str, value: Any) -> Any:
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False}[str(value).lower()]
        converted = type(default)(str(value))  # through text, so that 2.5 is no count
        if isinstance(converted, float) and not math.isfinite(converted):
            raise ValueError(value)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"option {name} is {value!r}; give a value such as {default}") from None
    return converted


class Classifier(Protocol):
    """A fitted classifier of LVOT against RVOT.

    These members are optional:

    - With `most_rows`, `fit` is given a sample of at most that many.
    - With `whole_heart`, it is given the rows of every side, and adds the effects itself.
    - `holds_rows` says that training rows go into its file.
    - `reads(data)` is for a method that may read more than the QRS. It names what is read.
    - `details(data, p_lvot)` gives further plain answers for one patient's beats.
    - `describe()` gives further labelled lines about the classifier.
    """

    continues: ClassVar[bool]  # whether `fit` takes a `start`

    @classmethod
    def check(cls, data: Dataset, training: Training) -> dict[str, Any]:
        """The options in full, or at once the error that `fit` would raise."""

    @classmethod
    def fit(cls, data: Dataset, training: Training, start: Self | None = None) -> Self:
        """Learn from `data`, whose rows are all LVOT or RVOT, with both present.

        `start` is a fitted classifier to go on from; it is left unchanged.
        """

    def p_lvot(self, data: Dataset) -> np.ndarray:
        """(N,) the probability of LVOT for each row. From 0.5 up, the answer is LVOT.

        A row that lacks what the method needs gets NaN.
        """

    def state(self) -> State:
        """What goes into the model file."""

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `state`. KeyError, TypeError or ValueError mean a damaged file."""


def method_class(name: str) -> type[Classifier]:
    """The class behind a name in METHODS."""
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}; the methods: {', '.join(METHODS)}")
    module, _, attribute = METHODS[name].partition(":")
    return getattr(importlib.import_module(module), attribute)
