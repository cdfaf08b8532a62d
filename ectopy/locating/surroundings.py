"""The bodies through which a heart's beats may have been seen, as far as they are not known."""

from dataclasses import dataclass, replace

import numpy as np

from ectopy.meshes.builtin_torso import Build, torso_around
from ectopy.meshes.heart import Heart
from ectopy.meshes.importing.electrodes import own_body
from ectopy.meshes.torso import Torso, chest_landmarks, limb_electrodes, moved
from ectopy.sim import eikonal
from ectopy.sim.leadfield import heart_dipoles, lead_fields, torso_conductor
from ectopy.sim.population import Population, from_traits, seeded
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.subject import conductivities, make_heart, misplacement_mm

SEED = 8_128_496  # of all draws, and no study's, so that no study's heart is among them
PLACEMENTS = 5  # of the chest electrodes on each body
RESOLUTION_MM, TORSO_MM = 2.0, 7.0
MEASURED_MM = 4.0  # the SD of an electrode about where it is said to be; assumed
# The channels of each placement: I, II and V1 to V6.
PLACED = np.array([(0, 1, *range(2 + 6 * p, 8 + 6 * p)) for p in range(PLACEMENTS)])


@dataclass(frozen=True)
class Known:
    """What is known of a patient's body."""

    heart: Heart
    torso: Torso | None = None
    electrodes_mm: np.ndarray | None = None  # (9, 3) RA, LA, LL and V1 to V6
    fitted: bool = False  # the torso is a built-in one, fitted to the electrodes

    @classmethod
    def read(cls, source: HeartSource) -> "Known":
        """A heart file, with the torso and the electrodes that it names."""
        heart = make_heart(source, Settings(resolution_mm=RESOLUTION_MM))
        if isinstance(source, int) or not (source.torso or source.electrodes):
            return cls(heart)
        average = from_traits(Build, Population().subject(SEED, None))
        return cls(heart, *own_body(heart, source, average), fitted=not source.torso)

    @property
    def names(self) -> tuple[str, ...]:
        """The parts that are the patient's own."""
        torso = None if self.fitted else self.torso
        parts = {"heart": self.heart, "torso": torso, "electrodes": self.electrodes_mm}
        return tuple(name for name, part in parts.items() if part is not None)


@dataclass(frozen=True)
class Body:
    """How a heart of N nodes is seen in one body."""

    gains: np.ndarray  # (N, 2 + 6 PLACEMENTS) of I, II, then V1 to V6 of each placement
    vectors: np.ndarray  # (2 + 6 PLACEMENTS, 3) what each of those sees of the heart's dipole


def draw_traits(number: int) -> dict[str, float]:
    """The traits of one person of the population."""
    return Population().subject(SEED, number)


def draw_body(known: Known, number: int) -> Body:
    """The body of that person around the heart, with whatever is known in place of their own."""
    heart, traits = known.heart, draw_traits(number)
    torso = known.torso or torso_around(heart, from_traits(Build, traits))
    sigma = conductivities(traits)
    conductor = torso_conductor(torso, heart, sigma, TORSO_MM)
    dipoles = heart_dipoles(heart, conductor, sigma)
    fields = lead_fields(conductor, _electrodes(torso, known, number), dipoles.positions_mm)
    leads = np.vstack([fields[1:3] - fields[0], fields[3:] - fields[:3].mean(axis=0)])
    vectors = leads.reshape(len(leads), 3, -1).mean(axis=2)
    return Body(eikonal.node_gains(dipoles.probe, leads), vectors)


def _electrodes(torso: Torso, known: Known, number: int) -> np.ndarray:
    random = seeded(SEED, "electrodes", number)
    if known.electrodes_mm is None:
        if known.torso:  # which shows no ribs, so the heart's height over V1 and V2 is in doubt
            lower = draw_traits(number)["heart_height_mm"] - np.mean(Population().heart_height_mm)
            torso = replace(torso, centre_mm=torso.centre_mm - (0, 0, lower))
        limbs = limb_electrodes(torso, "trunk" if number % 4 == 3 else "limbs")
        chest, others = chest_landmarks(torso), number * PLACEMENTS + np.arange(PLACEMENTS)
        errors = np.array([misplacement_mm(draw_traits(k), random) for k in others.tolist()])
    else:
        limbs, chest = known.electrodes_mm[:3], known.electrodes_mm[3:]
        errors = random.normal(0, MEASURED_MM, (PLACEMENTS, 6, 2))
    return np.vstack([limbs, *moved(torso, chest, errors)])
