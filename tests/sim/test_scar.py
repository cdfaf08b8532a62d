"""Scar and border zone, from a file's labels to the wave and the lead field."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ectopy.meshes.anatomy import Anatomy, Label
from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.importing.walls import Scarring
from ectopy.meshes.landmarks import find_landmarks
from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.sim import eikonal
from ectopy.sim.beat import simulate_beat
from ectopy.sim.leadfield import heart_dipoles
from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.monodomain.solve import solve_monodomain
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject, conductivities
from ectopy.sim.tissue import Stimulus, Tissue
from tests.meshes.importing.files import ONE_TO_SEVEN, known, save_label_map, tunnel

SOLVERS = ["eikonal", "monodomain"]
SPEED = 0.5
# Beyond the geometry's delay. A monodomain front is slower where it curves round the scar's edge,
# on any grid and however long the scar is.
LAG_MS = {"eikonal": 3, "monodomain": 12}


def arrival_ms(tissue, solver, start, ends, window_ms):
    points = tissue.grid.nodes_mm
    stimuli = [Stimulus(np.flatnonzero(np.linalg.norm(points - start, axis=1) < 3))]
    if solver == "eikonal":
        times = eikonal.activation_times(eikonal.build_graph(tissue), [stimuli])[0]
    else:
        times = solve_monodomain(
            tissue, stimuli, None, window_ms, MonodomainSettings()
        ).activation_ms
    return times[KDTree(points).query(ends)[1]]


def sheet(scar_mm):
    """24 by 36 mm. The scar enters it at x = 10 to 14, and is so long."""
    healthy = Anatomy(np.pad(np.ones((48, 72, 2), np.uint8), 1), np.full(3, -0.5), 0.5)
    x, y, _ = healthy.muscle_mm.T
    codes = np.where((np.abs(x - 12) < 2) & (y < scar_mm), Label.SCAR, Label.MUSCLE)
    muscle = Scarring(healthy.muscle_mm, codes).on(healthy).labels == Label.MUSCLE
    grid = VoxelGrid(muscle, healthy.origin_mm, 0.5)
    speeds, nodes = np.full(len(grid.voxels), SPEED, np.float32), len(grid.nodes)
    fibres = np.tile(np.float32([0, 0, 1]), (len(speeds), 1))
    return Tissue(grid, fibres, speeds, speeds, np.zeros(nodes, np.uint8), np.ones(nodes, "f4"))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_scar_across_a_sheet_delays_the_wave_by_the_way_round_it(solver):
    start, end, lengths = (5, 4, 0.5), (19, 4, 0.5), np.array([0, 16, 28])
    times = np.array([arrival_ms(sheet(mm), solver, start, end, 125) for mm in lengths])
    ways = 2 * np.hypot(5, (lengths - 4).clip(0)) + 4
    delays, predicted = times[1:] - times[0], (ways[1:] - ways[0]) / SPEED
    print(f"{solver}: {delays.round(1)} ms for {predicted.round(1)}")
    assert np.diff(delays) == pytest.approx(np.diff(predicted), rel=0.05)
    assert (delays > predicted - 1).all() and (delays < predicted + LAG_MS[solver]).all()


@pytest.fixture(scope="module")
def infarct(tmp_path_factory):
    """The known heart with a plug of scar (8) through the LV's free wall, in a ring (9)."""
    values = ONE_TO_SEVEN[known().labels].astype(np.uint8)
    values[tunnel(20)], values[tunnel(16)] = 9, 8
    return save_label_map(tmp_path_factory.mktemp("scar") / "infarct.nii", values)


@cache
def subject(path, solver, scar, border_zone=None):
    """With one speed in every direction, and no Purkinje network."""
    fixed = {"speed_along": SPEED, "speed_across": SPEED, "junction_delay_ms": 1000}
    fixed |= {"lv_layer_speed": 0.4, "rv_layer_speed": 0.4}
    population = {trait: (value, value) for trait, value in fixed.items()}
    settings = Settings(solver=solver, resolution_mm=1.0, placements=1, population=population)
    labels = {"scar": 8} if scar else {"muscle": [1, 8, 9]}
    labels |= {"border_zone": border_zone} if border_zone else {}
    return build_subject(HeartFile(path=path, labels=labels), settings), settings


def across_the_scar(heart):
    """Two points in the middle of the wall, on opposite sides of the plug."""
    marks = find_landmarks(known())
    middle = known().centres_mm(np.argwhere(tunnel(16))).mean(axis=0)
    inner = heart.grid.nodes_mm[np.abs(heart.depth - 0.5) < 0.1]
    return inner[KDTree(inner).query(middle + np.outer([-21, 21], marks.axes[1]))[1]]


def shortest_mm(heart, start, end):
    """Through the muscle, on a graph that joins all nodes within 3.2 mm."""
    points = heart.grid.nodes_mm
    points = points[np.linalg.norm(points - (start + end) / 2, axis=1) < 34]
    tree = KDTree(points)
    graph = sparse.csr_matrix(tree.sparse_distance_matrix(tree, 3.2, output_type="coo_matrix"))
    return dijkstra(graph, indices=tree.query(start)[1])[tree.query(end)[1]]


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_transmural_scar_delays_the_wave_by_the_longer_way_through_the_wall(infarct, solver):
    subjects = [subject(infarct, solver, scar)[0] for scar in (False, True)]
    start, end = across_the_scar(subjects[0].heart)
    times = [arrival_ms(one.tissue, solver, start, end, 140) for one in subjects]
    ways = [shortest_mm(one.heart, start, end) for one in subjects]
    delay, predicted = times[1] - times[0], (ways[1] - ways[0]) / SPEED
    print(f"{solver}: {delay:.1f} ms for {predicted:.1f}; ways of {np.round(ways, 1)} mm")
    assert predicted > 10
    assert predicted - 1 < delay < predicted + LAG_MS[solver]


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_border_zone_is_slow_and_neither_it_nor_the_scar_counts_as_a_block(infarct, solver):
    zoned, settings = subject(infarct, solver, True, 9)
    plain = subject(infarct, solver, True)[0]
    zone = zoned.heart.anatomy.border_zone
    assert zone.sum() / 1000 == pytest.approx(
        (tunnel(20) & ~tunnel(16)).sum() * 1.6**3 / 1000, 0.15
    )
    start, end = across_the_scar(plain.heart)
    slow, quick = (arrival_ms(one.tissue, solver, start, end, 160) for one in (zoned, plain))
    assert slow > quick + 5
    beat = simulate_beat(zoned, "lcc", settings.model_copy(update={"window_ms": 400}))
    assert np.isfinite(beat.activation_ms).mean() > 0.998


@pytest.mark.slow
def test_a_border_zones_sources_weaken_as_the_square_of_its_speed(infarct):
    plain = subject(infarct, "eikonal", True)[0]
    heart, sigma = plain.heart, conductivities(plain.parameters)
    everywhere = replace(heart.anatomy, border_zone=np.ones(len(heart.fibres), bool))
    weak = heart_dipoles(replace(heart, anatomy=everywhere), plain.conductor, sigma)
    ramp = heart.grid.nodes_mm[:, 0]
    share = plain.parameters["border_zone_speed_share"] ** 2
    np.testing.assert_allclose(weak.probe @ ramp, share * plain.dipoles.probe @ ramp, atol=0.01)


def test_a_scar_over_the_apex_does_not_move_it():
    marks, labels = find_landmarks(known()), known().labels.copy()
    labels[*known().muscle[marks.height(known().muscle_mm) < 0.3].T] = Label.SCAR
    scarred = find_landmarks(replace(known(), labels=labels))
    np.testing.assert_array_equal(scarred.lv_apex_mm, marks.lv_apex_mm)


def test_muscle_that_a_scar_cuts_off_is_scar_too_with_a_warning():
    bar = Anatomy(np.pad(np.ones((40, 10, 10), np.uint8), 1), np.full(3, -1.0), 1.0)
    x = bar.muscle_mm[:, 0]
    scarring = Scarring(bar.muscle_mm, np.where((x > 28) & (x < 32), Label.SCAR, Label.MUSCLE))
    assert len(scarring.on(bar).muscle) == 2800
    assert "cuts off 0.8 ml" in scarring.warnings(bar)[0]
