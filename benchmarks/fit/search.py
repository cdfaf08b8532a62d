"""The population that lies nearest to people, by gradient descent through the emulator."""

from collections.abc import Sequence

import numpy as np
import torch
from emulator import emulate, tensor
from objective import People
from samples import SCORED, Sample, placed
from space import TRAITS, Point
from torch import Tensor

from ectopy.origins import DEFAULT_SITES
from ectopy.sim.population import Population

SUBJECTS = 208
WAVE_SIZE, APEX_SIZE_MS = 0.2, 15  # errors that count as much as a measure's SD
PULL = 0.012  # toward the middle of the bounds, so that what has little effect stays there
STEPS, RATE = 80, 0.05


class Surrogate:
    """Whole populations by emulation, with the last simulated subjects' misses added back."""

    def __init__(self, samples: list[Sample], people: People, offsets: Sequence = (0, 0)) -> None:
        self.offsets = list(map(tensor, offsets))  # of the monodomain solver's measures
        inputs, hearts, ectopic, sinus, apex = (
            np.array([np.ravel(sample[key]) for sample in samples], float)
            for key in ("inputs", "heart", "ectopic", "sinus", "apex")
        )
        size = torch.cat(people.ectopic).std(0).numpy()
        size[SCORED:] = WAVE_SIZE
        size = np.append(np.tile(size, len(DEFAULT_SITES)), [APEX_SIZE_MS] * len(DEFAULT_SITES))
        self.emulators = [
            emulate(inputs, np.hstack([ectopic, apex]), size, hearts),
            emulate(inputs, sinus, people.sinus.std(0).numpy(), hearts),
        ]
        self._recent = -1 - 2 * np.arange(SUBJECTS) % len(samples)

        # A subject keeps its place in each range, so its traits are linear in the point's shares.
        spans = dict(Population())
        drawn = [Population().subject(7, k) for k in range(SUBJECTS)]
        own = np.array([[traits[name] for name in TRAITS] for traits in drawn])
        moved = [[placed(traits, k)[name] for name in TRAITS] for k, traits in enumerate(drawn)]
        low, high = np.array([spans[name] for name in TRAITS]).T
        self._places = tensor((own - low) / np.maximum(high - low, 1e-9))
        self._shifts = tensor(moved - own)
        self._scatter = tensor(np.random.default_rng(0).normal(size=(SUBJECTS, 12)).clip(-2, 2))
        count = len(Point.of(Population()).shares)
        ends = tensor([_ends(shares) for shares in np.eye(count + 1, count, -1)])
        self._ends, self._slopes = ends[0], ends[1:] - ends[0]

    def __call__(self, shares: Tensor) -> tuple[Tensor, ...]:
        low, high = self._ends + torch.tensordot(shares, self._slopes, 1)
        traits = low + self._places * (high - low) + self._shifts
        scatter = self._scatter * traits[:, [TRAITS.index("electrode_scatter_mm")]]
        inputs, sites = torch.hstack([traits, scatter]), len(DEFAULT_SITES)
        ectopic, sinus = (fit(inputs) + fit.misses[self._recent] for fit in self.emulators)
        measures, apex = ectopic[:, :-sites].unflatten(1, (sites, -1)), ectopic[:, -sites:]
        return measures + self.offsets[0], sinus + self.offsets[1], apex

    def at(self, point: Point) -> tuple[Tensor, ...]:
        return self(tensor(point.shares))


def _ends(shares: np.ndarray) -> np.ndarray:
    spans = Point(shares).spans()
    return np.transpose([spans[name] for name in TRAITS])


def best_point(surrogate: Surrogate, people: People, start: Point, reach: float) -> Point:
    """The nearest population whose shares lie within `reach` of those of `start`."""
    first = tensor(start.shares)
    shares = first.clone().requires_grad_()
    optimiser = torch.optim.Adam([shares], RATE)
    slowing = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, STEPS)
    for _ in range(STEPS):
        optimiser.zero_grad()
        (people.loss(*surrogate(shares)) + PULL * ((shares - 0.5) ** 2).sum()).backward()
        optimiser.step()
        slowing.step()
        shares.data.clamp_(first - reach, first + reach).clamp_(0, 1)
    return Point(shares.detach().numpy().astype(float))
