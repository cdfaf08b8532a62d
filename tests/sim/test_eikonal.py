from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from ectopy.meshes.grid import VoxelGrid
from ectopy.meshes.solids import unit
from ectopy.sim import eikonal
from ectopy.sim.eikonal.activation import STEPS
from ectopy.sim.eikonal.potentials import ROUNDING_MM
from ectopy.sim.tissue import Junctions, Stimulus, Tissue


def tissue_of(mask, fibre=(1.0, 0, 0), along=0.7, across=0.35):
    grid = VoxelGrid(mask, np.zeros(3), 1.0)
    elements, nodes = np.ones(len(grid.voxels), np.float32), np.ones(len(grid.nodes), np.float32)
    fibres = np.float32(elements[:, None] * unit(fibre))
    return Tissue(grid, fibres, along * elements, across * elements, nodes.astype(np.uint8), nodes)


def times_from(tissue, node):
    graph = eikonal.build_graph(tissue)
    return eikonal.activation_times(graph, [[Stimulus(np.array([node]))]])[0] - eikonal.LATENCY_MS


def rough_tissue(random, junctions=12):
    """A sponge with random fibres, speeds, cells and junctions."""
    tissue = tissue_of(random.random((14, 9, 11)) < 0.45)
    elements, nodes = len(tissue.grid.voxels), len(tissue.grid.nodes)
    delay = np.float32(random.uniform(1, 12, (junctions, junctions)))
    delay[random.random(delay.shape) < 0.3] = np.inf
    return replace(
        tissue,
        fibres=np.float32(unit(random.normal(size=(elements, 3)))),
        speed_along=np.float32(random.uniform(0.5, 2, elements)),
        speed_across=np.float32(random.uniform(0.1, 0.5, elements)),
        cell_type=random.integers(3, size=nodes).astype(np.uint8),
        g_ks_scale=np.float32(random.uniform(0.5, 2, nodes)),
        junctions=Junctions(random.choice(nodes, junctions), delay, 1.5),
    )


def random_beats(random, tissue, count):
    nodes = len(tissue.grid.nodes)
    return [
        [Stimulus(random.choice(nodes, 3), random.uniform(0, 9)) for _ in range(1 + beat % 3)]
        for beat in range(count)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_the_sweeps_find_the_shortest_paths_that_scipy_finds(seed):
    random = np.random.default_rng(seed)
    tissue = rough_tissue(random)
    graph, grid, junctions = eikonal.build_graph(tissue), tissue.grid, tissue.junctions
    lengths = np.full((len(grid.nodes),) * 2, np.inf)
    start, step = np.nonzero(np.isfinite(graph.times_ms))
    end = grid.node_numbers()[tuple((grid.nodes[start] + STEPS[step]).T)]
    lengths[start, end] = graph.times_ms[start, step]
    np.testing.assert_array_equal(lengths, lengths.T)
    for node, delays in zip(junctions.nodes, junctions.delay_ms, strict=True):
        for ball, delay in zip(graph.junction_balls, delays + eikonal.LATENCY_MS, strict=True):
            lengths[node, ball.indices] = np.minimum(lengths[node, ball.indices], delay)
    beats = random_beats(random, tissue, 19)
    paths = sparse.csr_matrix(np.where(np.isfinite(lengths), lengths, 0))
    for stimuli, times in zip(beats, eikonal.activation_times(graph, beats), strict=True):
        ways = [dijkstra(paths, indices=s.nodes, min_only=True) + s.start_ms for s in stimuli]
        expected = np.min(ways, axis=0) + eikonal.LATENCY_MS
        np.testing.assert_allclose(np.where(np.isnan(times), np.inf, times), expected, rtol=1e-5)


def test_a_beat_does_not_depend_on_the_others_in_its_batch():
    random = np.random.default_rng(0)
    tissue = rough_tissue(random)
    graph, beats = eikonal.build_graph(tissue), [*random_beats(random, tissue, 20), []]
    gains = random.normal(size=(len(tissue.grid.nodes), 21))
    traces = eikonal.templates("tt2004", 50, 450)
    times = eikonal.activation_times(graph, beats)
    signals = eikonal.eikonal_signals(graph, times, gains, traces)
    for picks in ([0], [17], [20, 5, 18, 2]):
        alone = eikonal.activation_times(graph, [beats[i] for i in picks])
        np.testing.assert_array_equal(alone, times[picks])
        seen = eikonal.eikonal_signals(graph, alone, gains[:, 3:], traces)
        np.testing.assert_array_equal(seen, signals[picks, 3:])
    assert np.isnan(times[-1]).all()
    assert not signals[-1].any()


def test_a_graph_built_like_another_equals_a_fresh_one():
    tissue = rough_tissue(np.random.default_rng(0))
    first = eikonal.build_graph(tissue)
    names = "speed_along", "speed_across", "g_ks_scale", "cell_type", "fibres"
    changed = [replace(tissue, **{name: getattr(tissue, name)[::-1]}) for name in names]
    for other in (*changed, rough_tissue(np.random.default_rng(1))):
        fresh, reused = eikonal.build_graph(other), eikonal.build_graph(other, first)
        np.testing.assert_array_equal(reused.times_ms, fresh.times_ms)
        np.testing.assert_array_equal(reused.levels, fresh.levels)


def test_a_junction_stimulates_the_nodes_within_its_radius():
    tissue = rough_tissue(np.random.default_rng(0))
    distance = cdist(tissue.grid.nodes_mm[tissue.junctions.nodes], tissue.grid.nodes_mm)
    junction, node = eikonal.junction_balls(tissue).nonzero()
    np.testing.assert_array_equal(np.sort(node), np.flatnonzero(distance.min(axis=0) <= 1.5))
    np.testing.assert_array_equal(distance[junction, node], distance.min(axis=0)[node])


@pytest.mark.parametrize("seed", range(3))
def test_a_point_source_makes_the_analytic_ellipsoid(seed):
    fibre = unit(np.random.default_rng(seed).normal(size=3))
    tissue = tissue_of(np.ones((24, 24, 24), bool), fibre)
    middle = len(tissue.grid.nodes) // 2
    offset = np.delete(tissue.grid.nodes_mm - 12, middle, axis=0)
    along = offset @ fibre
    exact = np.sqrt(along**2 / 0.7**2 + (np.sum(offset**2, axis=1) - along**2) / 0.35**2)
    excess = np.delete(times_from(tissue, middle), middle) / exact - 1
    assert excess.min() > -1e-4  # no path beats the straight line
    assert excess.mean() < 0.04
    assert excess.max() < 0.2


def test_the_wave_does_not_jump_a_gap_of_one_voxel():
    mask = np.ones((9, 3, 3), bool)
    mask[4] = False
    tissue = tissue_of(mask)
    np.testing.assert_array_equal(np.isnan(times_from(tissue, 0)), tissue.grid.nodes[:, 0] > 4)


def test_junctions_carry_the_wave_ahead_after_their_delay():
    tissue = tissue_of(np.ones((70, 1, 1), bool))
    near, far = 4 * 7, 4 * 70  # at x = 7 and 70 mm
    junctions = Junctions(np.array([near, far]), np.full((2, 2), 15, np.float32), 0.1)
    times = times_from(replace(tissue, junctions=junctions), 0)
    assert times[far] == pytest.approx(7 / 0.7 + 15 + eikonal.LATENCY_MS, abs=1e-3)


def test_binned_signals_equal_the_probe_times_the_voltages():
    tissue = tissue_of(np.ones((30, 4, 4), bool))
    random, count = np.random.default_rng(0), len(tissue.grid.nodes)
    tissue = replace(tissue, cell_type=random.integers(3, size=count).astype(np.uint8))
    graph, times = eikonal.build_graph(tissue), times_from(tissue, 0)[None] + 5
    probe = sparse.csr_matrix(random.random((3, count)).astype(np.float32))
    gain, cells = random.random((2, 3)), eikonal.templates("tt2004", 400, 800)
    upstrokes, chosen = eikonal.upstrokes_and_templates(tissue.grid, graph.levels, times, cells)
    v = np.array(list(eikonal.eikonal_voltages(upstrokes[:, 0], chosen[:, 0], cells.traces))).T
    direct = gain @ (probe @ (v - v[:, :1]))
    binned = eikonal.eikonal_signals(graph, times, eikonal.node_gains(probe, gain), cells)[0]
    assert np.linalg.norm(binned - direct) < 0.005 * np.linalg.norm(direct)


@pytest.mark.parametrize("resolution_mm", [0.8, 1.5, 2.0])
def test_rounding_has_the_same_width_on_any_grid(resolution_mm):
    grid = VoxelGrid(np.ones((20, 2, 2), bool), np.zeros(3), resolution_mm)
    x, inner = grid.nodes_mm[:, 0], np.abs(grid.nodes[:, 0] - 10) < 5
    # A symmetric kernel leaves a line alone, and raises a parabola by its variance.
    cells, levels = eikonal.templates("tt2004", 200, 800), np.zeros(len(x))
    lanes, _ = eikonal.upstrokes_and_templates(grid, levels, np.array([x, x**2]), cells)
    line, parabola = lanes.T[:2]
    np.testing.assert_allclose(line[inner], x[inner], rtol=1e-6)
    np.testing.assert_allclose((parabola - x**2)[inner], ROUNDING_MM**2, rtol=1e-3)
