import gc
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from platform import machine

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ectopy
from ectopy.errors import InputError, SimulationError
from ectopy.numerics import jit as crew
from ectopy.sim.monodomain import solve
from ectopy.sim.monodomain.calibration import diffusivities, scheme_for
from ectopy.sim.monodomain.options import MonodomainSettings, wave_speed
from ectopy.sim.monodomain.solve import pace_tissue, solve_monodomain, solve_on_mesh
from ectopy.sim.tissue import Junctions, Stimulus
from tests.sim.monodomain.slabs import bar, dipole, end_of, wall

DEFAULT = MonodomainSettings(coupling_ms=800)  # rested, as muscle is when it has its stated speeds


def beat(tissue, window_ms=60, stimuli=None, threads=1, start=None, on_frame=None, **options):
    stimuli = end_of(tissue) if stimuli is None else stimuli
    chosen = MonodomainSettings(**{"coupling_ms": DEFAULT.coupling_ms} | options)
    return solve_monodomain(
        tissue, stimuli, dipole(tissue), window_ms, chosen, threads, on_frame, start
    )


def distance(wave, other):
    return np.linalg.norm(wave.signals - other.signals) / np.linalg.norm(other.signals)


def speed(points_mm, times_ms):
    middle = np.abs(points_mm - points_mm.mean()) < np.ptp(points_mm) / 5
    return np.polyfit(times_ms[middle], points_mm[middle], 1)[0]


@settings(max_examples=12)
@given(st.floats(0.3, 2.0), st.floats(0.5, 1.4), st.floats(0.6, 1.0))
def test_a_wave_has_about_the_asked_speed_on_any_grid(h, along, ratio):
    tissue = bar(50, h, along, along * ratio)
    times = beat(tissue, 120).activation_ms
    # Plane waves lead a little on a coarse grid, for the sake of curved ones.
    assert 0.99 < speed(tissue.grid.nodes_mm[:, 0], times) / along < 1.04 + 0.07 * h


@pytest.mark.parametrize("options", [{"widen_front": False}, {"cell_model": "tt2006"}])
def test_speeds_are_calibrated_for_each_kind_of_cell(options):
    tissue = bar(h=0.4)
    times = beat(tissue, **options).activation_ms
    assert speed(tissue.grid.nodes_mm[:, 0], times) == pytest.approx(0.7, rel=0.1)


@pytest.mark.parametrize("model", ["tt2004", "tt2006"])
def test_a_conductivity_gives_the_speed_of_a_fine_uncalibrated_cable(model):
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, 6, 241), [0, 0.025], [0, 0.025])
    stimuli, diffusivity = [Stimulus(np.flatnonzero(mesh.p[0] < 1))], 0.3 / (100 * 0.02)
    options = {"cell_model": model, "dt_ms": 0.005}
    wave = solve_on_mesh(mesh, (1, 0, 0), diffusivity, diffusivity, stimuli, 7, **options)
    expected = wave_speed(0.3, model, surface_per_mm=100, capacitance=0.02)
    assert speed(mesh.p[0], wave.activation_ms) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("arguments", [(0,), ([0.1, np.nan],), (0.1, "tt1999")])
def test_a_bad_conductivity_has_no_speed(arguments):
    with pytest.raises(InputError):
        wave_speed(*arguments)


@pytest.mark.parametrize("uniform", [True, False])
def test_one_fibre_for_all_gives_the_speeds_on_both_paths(uniform):
    tissue = bar(12, h=0.3, along=0.62, across=0.23)
    tissue.speed_along[0] *= 1 if uniform else 1.01
    for fibre, path, wanted in (((0, 1, 0), "fast", 0.23), ((1, 0, 0), "plain", 0.62)):
        wave = beat(replace(tissue, fibres=np.array(fibre)), 40, widen_front=False, path=path)
        reached = speed(tissue.grid.nodes_mm[:, 0], wave.activation_ms)
        assert reached == pytest.approx(wanted, rel=0.04)


def test_an_anisotropy_that_the_grid_distorts_is_refused():
    with pytest.raises(InputError, match=r"would err by .* finer grid"):
        beat(bar(along=1.1, across=0.2), 1)


def test_the_fast_path_agrees_with_the_plain_one():
    tissue = wall()
    plain, fast = beat(tissue, 40, path="plain"), beat(tissue, 40, dt_ms=0.02)
    assert np.abs(fast.activation_ms - plain.activation_ms).max() < 0.3
    assert distance(fast, plain) < 0.02


@pytest.mark.parametrize(
    ("h", "options"),
    [
        (0.8, {}),
        (0.8, {"coupling_ms": 450}),
        (1.2, {"cell_model": "tt2006"}),
        (0.5, {"widen_front": False}),
    ],
)
def test_skipping_changes_little_and_600_ms_repolarise_fully(h, options):
    tissue, last = wall(h, height_mm=5), {}
    full = beat(tissue, 600, skip=False, **options)
    quick = beat(tissue, 600, on_frame=lambda t, v: last.update(v=v), **options)
    assert np.abs(quick.activation_ms - full.activation_ms).max() < 0.5
    assert distance(quick, full) < 0.02
    assert last["v"].max() < -84


def test_a_fine_grid_repolarises_with_little_lag():
    tissue = wall(0.4, height_mm=2)
    quick, full = (beat(tissue, 320, dt_ms=0.1, skip=skip) for skip in (True, False))
    assert distance(quick, full) < 0.025


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(crew, "_SMALLEST_SHARE", 1)
    tissue = wall()
    one, three = beat(tissue, 30), beat(tissue, 30, threads=3)
    assert np.array_equal(one.signals, three.signals)
    assert np.array_equal(one.activation_ms, three.activation_ms, equal_nan=True)


def test_signals_are_the_probe_times_the_frames():
    tissue, frames = wall(), []
    probe = sparse.csr_array(
        np.random.default_rng(0).random((7, len(tissue.cell_type))).clip(0.9) - 0.9
    )
    wave = solve_monodomain(
        tissue, end_of(tissue), probe, 20, DEFAULT, 1, lambda t, v: frames.append(v)
    )
    np.testing.assert_allclose(wave.signals, probe @ np.array(frames).T, atol=0.01)


def test_a_later_stimulus_gives_the_same_beat_later():
    tissue = bar()
    early, late = beat(tissue), beat(tissue, 80, end_of(tissue, start_ms=17.5))
    np.testing.assert_allclose(late.activation_ms - 17.5, early.activation_ms, atol=0.05)


def test_a_second_beat_crosses_tissue_that_has_recovered():
    tissue = bar()
    stimuli = end_of(tissue) + end_of(tissue, start_ms=420)
    quick, full = beat(tissue, 500, stimuli), beat(tissue, 500, stimuli, skip=False)
    assert full.signals[0, 435] == pytest.approx(full.signals[0, 15], rel=0.2)
    assert distance(quick, full) < 0.03


def test_muscle_that_dozes_recovers_from_a_short_coupling_as_if_stepped():
    tissue = bar(60, h=0.5)
    options = {"coupling_ms": 340, "widen_front": False}
    quick, full = beat(tissue, 110, **options), beat(tissue, 110, skip=False, **options)
    assert np.abs(quick.activation_ms - full.activation_ms).max() < 0.5


def test_a_weak_stimulus_activates_nothing():
    tissue = bar()
    assert np.isnan(beat(tissue, 20, end_of(tissue, amplitude=3)).activation_ms).all()


def test_overlapping_stimuli_do_not_add_up():
    tissue = bar()
    assert np.array_equal(beat(tissue).signals, beat(tissue, 60, end_of(tissue) * 30).signals)


def test_a_junction_stimulates_the_others_after_its_delay():
    points = bar(60).grid.nodes_mm
    near, far, cut_off = (np.linalg.norm(points - (x, 1, 1), axis=1).argmin() for x in (8, 56, 32))
    delay = np.full((3, 3), np.inf, np.float32)
    delay[0, 1] = 7.3
    times = beat(bar(60, junctions=Junctions(np.array([near, far, cut_off]), delay, 2.2)), 80)
    near_ms, far_ms, middle_ms = times.activation_ms[[near, far, cut_off]]
    assert 0.3 < far_ms - near_ms - 7.3 < 1.3  # the time that a stimulus takes to excite
    assert middle_ms == pytest.approx(beat(bar(60), 80).activation_ms[cut_off], abs=0.1)


def arrivals_ms(starts_ms, refractory_ms=300.0):
    """When the far end of a bar fires, which a network joins to the stimulated end in 7 ms."""
    points = bar(60).grid.nodes_mm
    ends = np.array([np.linalg.norm(points - (x, 1, 1), axis=1).argmin() for x in (8, 56)])
    tissue = bar(60, junctions=Junctions(ends, np.full((2, 2), 7, np.float32), 2.2, refractory_ms))
    stimuli, far = [replace(end_of(tissue)[0], start_ms=ms) for ms in starts_ms], []
    settings = DEFAULT.model_copy(update={"coupling_ms": 800})
    solve_monodomain(
        tissue, stimuli, None, starts_ms[-1] + 400, settings, 1, lambda _, v: far.append(v[ends[1]])
    )
    return np.flatnonzero(np.diff(np.array(far) > -20) & (np.diff(far) > 0))


def test_the_network_conducts_every_beat_unless_it_is_refractory():
    through_muscle_ms = 48 / 0.7
    first, second, third = arrivals_ms([0, 500, 1000]) - (0, 500, 1000)
    assert first < through_muscle_ms / 2
    assert max(abs(second - first), abs(third - first)) <= 2
    first, second, third = arrivals_ms([0, 500, 1000], refractory_ms=600) - (0, 500, 1000)
    assert second > through_muscle_ms
    assert abs(third - first) <= 2


def test_the_tissue_train_is_close_to_pacing_each_cell_alone():
    tissue = wall(1.2)
    start = pace_tissue(tissue, end_of(tissue, axis=2), DEFAULT)
    train, alone = beat(tissue, 400, start=start), beat(tissue, 400)
    assert np.abs(train.activation_ms - alone.activation_ms).max() < 0.5
    assert distance(train, alone) < 0.1


@pytest.mark.parametrize("train", [False, True])
def test_a_premature_beat_is_slower(train):
    tissue = bar(h=0.4)

    def last_ms(coupling_ms):
        options = {"coupling_ms": coupling_ms, "widen_front": False}
        start = (
            pace_tissue(tissue, end_of(tissue), MonodomainSettings(**options)) if train else None
        )
        return beat(tissue, 90, start=start, **options).activation_ms.max()

    assert last_ms(350) > 1.05 * last_ms(800)


def test_a_train_that_does_not_capture_is_an_error():
    tissue = bar()
    with pytest.raises(SimulationError, match="beat 1"):
        pace_tissue(tissue, end_of(tissue, amplitude=1), DEFAULT)


@pytest.mark.parametrize("path", ["fast", "plain"])
def test_a_blow_up_is_an_error(path):
    tissue = bar()
    with pytest.raises(SimulationError):
        beat(tissue, 10, end_of(tissue, amplitude=1e6), path=path)


@pytest.mark.parametrize(
    ("field", "change", "cause"),
    [
        ("fibres", lambda x: 0 * x, "unit vectors"),
        ("fibres", lambda x: x[1:], "shape"),
        ("speed_along", lambda x: 100 * x, "between"),
        ("speed_across", lambda x: np.nan * x, "between"),
        ("cell_type", lambda x: x + 3, "cell type"),
        ("junctions", lambda _: Junctions(np.array([10**6]), np.zeros((1, 1)), 2.0), "junction"),
    ],
)
def test_a_bad_tissue_is_refused(field, change, cause):
    tissue = bar()
    with pytest.raises(InputError, match=cause):
        beat(replace(tissue, **{field: change(getattr(tissue, field))}))


@pytest.mark.parametrize(
    "options",
    [
        {"stimuli": [Stimulus(np.array([], int))]},
        {"stimuli": [Stimulus(np.array([-1]))]},
        {"stimuli": [Stimulus(np.ones(496, bool))]},
        {"stimuli": [Stimulus(np.array([0]), start_ms=np.nan)]},
        {"start": np.zeros((3, 3))},
        {"window_ms": 0},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(InputError):
        beat(bar(), **options)


def test_the_set_up_lives_no_longer_than_its_tissue():
    tissue = bar()
    beat(tissue, 1)
    assert solve._latest
    del tissue
    gc.collect()
    assert not solve._latest


def test_fine_tetrahedra_carry_the_speeds_that_voxels_were_calibrated_to():
    scheme = scheme_for(MonodomainSettings(widen_front=False, dt_ms=0.02), 0.05)
    along, across = diffusivities(scheme, np.array([0.7]), np.array([0.38]))
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, 6, 121), [0, 0.05], [0, 0.05])
    stimuli = [Stimulus(np.flatnonzero(mesh.p[0] < 1))]
    for fibre, wanted in (((2, 0, 0), 0.7), ((0, 1, 0), 0.38)):
        wave = solve_on_mesh(mesh, fibre, along[0], across[0], stimuli, 15)
        assert speed(mesh.p[0], wave.activation_ms) == pytest.approx(wanted, rel=0.04)


def test_a_mesh_that_is_no_volume_is_refused():
    with pytest.raises(InputError, match="MeshTet"):
        solve_on_mesh(skfem.MeshTri(), (1, 0, 0), 0.1, 0.1, [], 10)


SPAWNED = """
import multiprocessing, sys
import numpy as np
from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.monodomain.solve import solve_monodomain
from tests.sim.monodomain.slabs import end_of, wall

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        arguments = wall(), end_of(wall()), None, 40, MonodomainSettings(coupling_ms=800)
        np.save(sys.argv[1], pool.apply(solve_monodomain, arguments).activation_ms)
"""


@pytest.mark.slow
@pytest.mark.parametrize("features", ["+avx2,+fma", "+sse2"])
def test_it_runs_spawned_without_avx512_and_with_nowhere_to_cache(tmp_path, features):
    if machine() not in ("x86_64", "AMD64"):
        pytest.skip("the instruction sets are those of x86")
    install = tmp_path / "ectopy"
    shutil.copytree(Path(ectopy.__file__).parent, install, ignore=shutil.ignore_patterns("__py*"))
    for folder in [path.parent for path in install.rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # a file in the way stops even root from writing there
    (tmp_path / "script.py").write_text(SPAWNED)
    nowhere = str(tmp_path / "script.py" / "cache")
    environment = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": ""}
    environment |= {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    environment["PYTHONPATH"] = str(Path(__file__).parents[3])
    command = [sys.executable, "script.py", "times.npy"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=600)
    assert not list(tmp_path.rglob("*.nbi"))
    expected = beat(wall(), 40).activation_ms
    np.testing.assert_allclose(np.load(tmp_path / "times.npy"), expected, atol=0.02)


def test_the_examples_of_the_manual_give_a_wave():
    page = (Path(__file__).parents[3] / "docs/solver.md").read_text()
    examples = [part.split("```")[0] for part in page.split("```python")[1:]]
    assert len(examples) == 2
    for example in examples:
        names = {}
        exec(example, names)
        assert np.isfinite(names["wave"].activation_ms).all()
