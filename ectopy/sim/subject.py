"""A virtual person: all that a heart's beats share."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from ectopy.errors import InputError
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape, pose_axes, pose_of
from ectopy.meshes.builtin_torso import Build, torso_around
from ectopy.meshes.heart import Heart
from ectopy.meshes.importing.electrodes import own_body
from ectopy.meshes.importing.importer import read_shape
from ectopy.meshes.torso import (
    LATERAL,
    Organ,
    Torso,
    chest_landmarks,
    limb_electrodes,
    moved,
    placements,
)
from ectopy.scalars import plain_scalars
from ectopy.sim import eikonal
from ectopy.sim.ectopic import place_sites
from ectopy.sim.leadfield import (
    Conductivities,
    Conductor,
    Dipoles,
    heart_dipoles,
    lead_fields,
    torso_conductor,
)
from ectopy.sim.monodomain.solve import pace_tissue
from ectopy.sim.physiology import excitable_tissue
from ectopy.sim.population import Population, from_traits, seeded
from ectopy.sim.scars import with_scars
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.sites import subject_name
from ectopy.sim.tissue import Stimulus, Tissue

POSE_TRAITS = ("azimuth_deg", "elevation_deg", "roll_deg")
SHAPE_TRAITS = tuple(field.name for field in fields(BuiltInShape) if field.name not in POSE_TRAITS)
MISPLACEMENT_TRAITS = ("v1_v2_up_mm", "v4_v6_up_mm", "v4_v6_left_mm", "electrode_scatter_mm")


@dataclass(frozen=True)
class Subject:
    """A heart in a torso, with its tissue and the lead fields of K = 3 + 6 P electrodes."""

    heart: Heart
    torso: Torso
    parameters: dict[str, float]  # its traits
    tissue: Tissue
    sinus_stimuli: list[Stimulus]  # the Purkinje junctions, in the order of a normal beat
    conductor: Conductor
    dipoles: Dipoles
    electrodes_mm: np.ndarray  # (K, 3) RA, LA and LL, then V1 to V6 of each placement
    lead_fields: np.ndarray  # (K, 3 D) from the dipoles to the electrodes
    settings: Settings  # that it was built with
    paced_states: np.ndarray | None = None  # the cells after the whole-tissue train, if one was run

    @property
    def name(self) -> str:
        """The subject's name in a data set."""
        return self.heart.name

    @cached_property
    def graph(self) -> eikonal.Graph:
        """The tissue as the eikonal solver sees it."""
        return eikonal.build_graph(self.tissue)


def subject_traits(source: HeartSource, settings: Settings) -> dict[str, float]:
    """A heart's place in the population.

    A file's is average, but for the traits that the study sets, or all if it is to `vary`. It has
    no traits of shape, and those of pose only where they are drawn.
    """
    population = settings.population
    if isinstance(source, int):
        return dict(_drawn(population, settings.seed, source))
    drawn = set(Population.model_fields) if source.vary else population.chosen
    traits = population.subject(settings.seed, zlib.crc32(source.name.encode()), drawn)
    posed = set() if source.torso or source.electrodes else drawn
    own = {*SHAPE_TRAITS, *(set(POSE_TRAITS) - posed)}
    return {name: value for name, value in traits.items() if name not in own}


_drawn = lru_cache(maxsize=1)(Population.subject)  # a subject's parts each ask for its traits


def open_traits(source: HeartSource, seed: int, number: int) -> dict[str, float]:
    """The traits of person `number` that a heart, as it lies, and its files leave open.

    As the `population` of `subject_around`, they lend the heart that person's body and conduction.
    """
    settled = {*SHAPE_TRAITS, *POSE_TRAITS, "lv_helix_deg", *settled_by_files(source)}
    return {n: x for n, x in Population().subject(seed, number).items() if n not in settled}


def check_traits(source: HeartSource, settings: Settings) -> None:
    """Refuse a trait that the study sets, where a heart's files settle it."""
    for name, owner in settled_by_files(source).items():
        if name in settings.population.chosen:
            raise InputError(
                f"population.{name} cannot apply to {subject_name(source, settings)}, which has "
                f"its own {owner}; leave the trait out, or give that heart a study of its own"
            )


def settled_by_files(source: HeartSource) -> dict[str, str]:
    """The traits that a heart's files replace, with what replaces each."""
    if isinstance(source, int):
        return {}
    settled = dict.fromkeys(SHAPE_TRAITS, "shape")
    if source.keep_fibres:
        settled["lv_helix_deg"] = "fibres"
    if source.torso or source.electrodes:
        body = "torso" if source.torso else "electrodes"
        settled |= dict.fromkeys([*POSE_TRAITS, *(field.name for field in fields(Build))], body)
    return settled | dict.fromkeys(MISPLACEMENT_TRAITS if source.electrodes else (), "electrodes")


@plain_scalars
def make_heart(source: HeartSource, settings: Settings) -> Heart:
    """The heart alone, with the study's own sites and scars.

    Args:
        source: The number of a built-in heart, or a HeartFile.
        settings: Give the population, the seed and the resolution.
    """
    check_traits(source, settings)
    name, resolution_mm = subject_name(source, settings), settings.resolution_mm
    traits = subject_traits(source, settings)
    helix_deg = traits["lv_helix_deg"]
    if isinstance(source, int):
        heart = build_heart(from_traits(BuiltInShape, traits), name, resolution_mm, helix_deg)
    else:
        read = read_shape(source)
        heart = replace(build_heart(read, name, resolution_mm, helix_deg), from_file=read.from_file)
        if pose := {name: traits[name] for name in POSE_TRAITS if name in traits}:
            axes = heart.landmarks.axes
            heart = heart.turned(axes.T @ pose_axes(**pose_of(axes) | pose))
    heart = with_scars(heart, settings.scars)
    return replace(heart, sites=place_sites(heart, settings))


@plain_scalars
def build_subject(source: HeartSource, settings: Settings, threads: int = 1) -> Subject:
    """Build the heart, put it in a torso, and solve the torso for every electrode.

    `source` is the number of a built-in heart, or a HeartFile. The subject serves only beats with
    these `settings`, but for their window, focus and `monodomain` table. `threads` serve the
    whole-tissue train, if the settings ask for one.
    """
    return subject_around(make_heart(source, settings), source, settings, threads)


def subject_around(
    heart: Heart, source: HeartSource, settings: Settings, threads: int = 1
) -> Subject:
    """The subject for a heart that `make_heart` has built from `source`."""
    traits = subject_traits(source, settings)
    (torso, electrodes), sigma = body_around(heart, source, settings), conductivities(traits)
    conductor = torso_conductor(torso, heart, sigma, settings.torso_resolution_mm)
    dipoles = heart_dipoles(heart, conductor, sigma)
    gain = lead_fields(conductor, electrodes, dipoles.positions_mm)
    tissue, sinus_ms = excitable_tissue(heart, traits, settings.solver)
    sinus = eikonal.junction_stimuli(tissue, sinus_ms)
    if not settings.purkinje:
        tissue = replace(tissue, junctions=None)
    recorded = {name: x for name, x in traits.items() if name not in settled_by_files(source)}
    subject = Subject(
        heart, torso, recorded, tissue, sinus, conductor, dipoles, electrodes, gain, settings
    )
    if settings.monodomain.pacing == "cells":
        return subject
    return replace(subject, paced_states=pace_tissue(tissue, sinus, settings.monodomain, threads))


def body_around(heart: Heart, source: HeartSource, settings: Settings) -> tuple[Torso, np.ndarray]:
    """The torso and the (3 + 6 P, 3) electrodes: a file's own, or else the population's."""
    traits = subject_traits(source, settings)
    build = from_traits(Build, traits)
    if isinstance(source, int) or not (source.torso or source.electrodes):
        torso, measured = torso_around(heart, build), None
    else:
        torso, measured = own_body(heart, source, build)
    if measured is None:
        return torso, place_electrodes(torso, traits, settings, source)
    return torso, np.vstack([measured[:3], *placements(torso, measured[3:], settings.placements)])


def place_electrodes(
    torso: Torso, traits: Mapping[str, float], settings: Settings, source: HeartSource
) -> np.ndarray:
    """(3 + 6 P, 3) electrodes, misplaced as the traits say, and one by one unless it is average."""
    key = source if isinstance(source, int) else source.name
    varies = isinstance(source, int) or source.vary
    scattered = varies or "electrode_scatter_mm" in settings.population.chosen
    random = seeded(settings.seed, "electrodes", key) if scattered else None
    errors = misplacement_mm(traits, random)
    chest = placements(torso, moved(torso, chest_landmarks(torso), errors), settings.placements)
    return np.vstack([limb_electrodes(torso, settings.limb_electrodes), *chest])


def misplacement_mm(traits: Mapping[str, float], random: np.random.Generator | None) -> np.ndarray:
    """(6, 2) V1 to V6 from their landmarks, leftward and up; with `random`, each scattered too."""
    up = traits["v1_v2_up_mm"] * (1 - LATERAL) + traits["v4_v6_up_mm"] * LATERAL
    scatter = random.normal(size=(6, 2)).clip(-2, 2) if random else 0
    errors = np.column_stack([traits["v4_v6_left_mm"] * LATERAL, up])
    return errors + traits["electrode_scatter_mm"] * scatter


def conductivities(traits: Mapping[str, float]) -> Conductivities:
    """The conductivities among a subject's traits."""
    organs = [organ.name.lower() for organ in Organ]
    return Conductivities(
        **{organ: traits[f"sigma_{organ}"] for organ in organs},
        intracellular_along=traits["sigma_intracellular"],
        intracellular_across=traits["sigma_intracellular"] / traits["intracellular_anisotropy"],
        border_zone_share=traits["border_zone_speed_share"] ** 2,  # speed goes as its root
    )
