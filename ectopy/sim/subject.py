"""A virtual person: all that a heart's beats share."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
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
from ectopy.sim.population import from_traits, seeded
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.sites import place_sites, subject_name
from ectopy.sim.tissue import Stimulus, Tissue

SHAPE_TRAITS = tuple(field.name for field in fields(BuiltInShape))


@dataclass(frozen=True)
class Subject:
    """A heart in a torso, with its tissue and the lead fields of K = 3 + 6 P electrodes."""

    heart: Heart
    torso: Torso
    parameters: dict[str, float]  # its traits
    tissue: Tissue
    sinus_ms: np.ndarray  # (M,) when a sinus beat reaches each Purkinje junction
    conductor: Conductor
    dipoles: Dipoles
    electrodes_mm: np.ndarray  # (K, 3) RA, LA and LL, then V1 to V6 of each placement
    lead_fields: np.ndarray  # (K, 3 D) from the dipoles to the electrodes
    solver: str  # that the tissue is made for
    paced_states: np.ndarray | None = None  # the cells after the whole-tissue train, if one was run

    @property
    def name(self) -> str:
        """The subject's name in a data set."""
        return self.heart.name

    @cached_property
    def graph(self) -> eikonal.Graph:
        """The tissue as the eikonal solver sees it."""
        return eikonal.build_graph(self.tissue)

    @cached_property
    def sinus_stimuli(self) -> list[Stimulus]:
        """The Purkinje junctions, in the order of a normal beat."""
        balls = eikonal.junction_balls(self.tissue)
        starts = zip(np.split(balls.indices, balls.indptr[1:])[:-1], self.sinus_ms, strict=True)
        return [Stimulus(nodes, float(t)) for nodes, t in starts if len(nodes) and np.isfinite(t)]


def subject_traits(source: HeartSource, settings: Settings) -> dict[str, float]:
    """A heart's place in the population; for a file, without the traits of shape and pose."""
    if isinstance(source, int):
        return settings.population.subject(settings.seed, source)
    traits = settings.population.subject(settings.seed, None)
    return {name: value for name, value in traits.items() if name not in SHAPE_TRAITS}


@plain_scalars
def make_heart(source: HeartSource, settings: Settings) -> Heart:
    """The heart alone, with the study's own sites: built-in heart number `source`, or a file's."""
    name, resolution_mm = subject_name(source, settings), settings.resolution_mm
    traits = subject_traits(source, settings)
    helix_deg = traits["lv_helix_deg"]
    if isinstance(source, int):
        heart = build_heart(from_traits(BuiltInShape, traits), name, resolution_mm, helix_deg)
    else:
        read = read_shape(source)
        heart = replace(build_heart(read, name, resolution_mm, helix_deg), from_file=read.from_file)
    return replace(heart, sites=place_sites(heart, settings))


@plain_scalars
def build_subject(source: HeartSource, settings: Settings, threads: int = 1) -> Subject:
    """Build the heart, put it in a torso, and solve the torso for every electrode."""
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
    subject = Subject(
        heart,
        torso,
        {name: value for name, value in traits.items() if name not in _measured_traits(source)},
        tissue,
        sinus_ms,
        conductor,
        dipoles,
        electrodes,
        gain,
        settings.solver,
    )
    if settings.monodomain.pacing == "cells":
        return subject
    states = pace_tissue(tissue, subject.sinus_stimuli, settings.monodomain, threads)
    return replace(subject, paced_states=states)


def _measured_traits(source: HeartSource) -> set[str]:
    """Those that a file's own torso or electrodes replace, and that are therefore not recorded."""
    if isinstance(source, int) or not (source.torso or source.electrodes):
        return set()
    misplacement = {"v1_v2_up_mm", "v4_v6_up_mm", "v4_v6_left_mm", "electrode_scatter_mm"}
    return {field.name for field in fields(Build)} | (misplacement if source.electrodes else set())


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
    """(3 + 6 P, 3) electrodes, misplaced as the traits say; a built-in heart's also one by one."""
    random = seeded(settings.seed, "electrodes", source) if isinstance(source, int) else None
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
