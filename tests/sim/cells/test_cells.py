import json

import numpy as np
import pytest

from ectopy.errors import InputError
from ectopy.sim.cells.catalogue import MODELS, NO_CAP, initial_states, voltage_table
from ectopy.sim.cells.pacing import STIMULUS, action_potential, paced_states, run
from ectopy.sim.cells.stepping import make_cells
from ectopy.sim.verify import DT_MS, cell_traces, verify_cells


def apd90(v):
    return np.count_nonzero(v > v.max() - 0.9 * (v.max() - v[0]))


def test_all_six_cells_match_the_markers_of_cvodes(shared):
    cells = verify_cells()
    assert len(cells) == 6
    for cell in cells:
        known = json.loads((shared / "cells/traces" / f"{cell.model}.json").read_text())["markers"]
        assert cell.apd90_ms == pytest.approx(known["apd90_ms"], abs=0.3)
        assert cell.rest_mV == pytest.approx(known["rest_mV"], abs=0.02)
        assert cell.peak_mV == pytest.approx(known["peak_mV"], abs=0.5)


@pytest.mark.parametrize("model", MODELS)
def test_whole_traces_match_those_of_cvodes(shared, model):
    for kind, ours in zip(("endo", "M", "epi"), cell_traces(model), strict=True):
        path = shared / "cells/traces" / f"{model}_{kind}.csv"
        t, v = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
        error = ours[np.round(t / DT_MS).astype(int)] - v
        assert np.abs(error[np.abs(t - 101) > 0.5]).max() < 0.5


@pytest.mark.parametrize("model", MODELS)
def test_tables_are_finite_where_the_calcium_current_is_zero_over_zero(model):
    assert np.isfinite(voltage_table(model, 0.02, NO_CAP)).all()


@pytest.mark.parametrize("model", MODELS)
def test_steps_of_2_ms_after_the_calcium_release_keep_the_duration(model):
    def duration(dt_ms):
        kind = np.arange(3)
        cells = make_cells(model, paced_states(model, kind, np.ones(3)), kind, np.ones(3))
        cells.stimulus[:] = STIMULUS
        run(cells, model, 1, 0.02)
        cells.stimulus[:] = 0
        run(cells, model, 49, 0.02)
        v = run(cells, model, 500, dt_ms)[:, :3].T
        after = (v < -70).argmax(axis=1)
        above, below = v[kind, after - 1], v[kind, after]
        return dt_ms * (after + (above + 70) / (above - below))

    np.testing.assert_allclose(duration(2.0), duration(0.02), atol=0.5)


@pytest.mark.parametrize("model", MODELS)
def test_a_template_rises_in_its_first_millisecond_and_returns_to_rest(model):
    v = action_potential(model, 0, 1.0, 600)
    assert v.shape == (600,)
    assert -87 < v[0] < -84
    assert v[1] > 25
    assert v[-1] == pytest.approx(v[0], abs=0.6)


def test_mid_cells_last_longest_and_more_g_ks_or_prematurity_shortens():
    endo, mid, epi = (apd90(action_potential("tt2004", kind, 1.0, 600)) for kind in range(3))
    assert mid > max(endo, epi) + 30
    assert apd90(action_potential("tt2004", 2, 2.0, 600)) < epi - 20
    assert apd90(action_potential("tt2004", 2, 1.0, 600, coupling_ms=400)) < epi - 10


def test_interpolated_paced_states_match_those_paced_directly():
    scales, kinds = np.array([0.5, 1.37, 2.9, 4.0]), np.array([0, 1, 2, 1])
    together = paced_states("tt2004", kinds, scales)
    for n in range(4):
        alone = paced_states("tt2004", kinds[n : n + 1], scales[n : n + 1])[:, 0]
        np.testing.assert_allclose(together[:, n], alone, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("tt2005", 0, 1.0), "tt2004, tt2006"),
        (("tt2004", 3, 1.0), "cell type"),
        (("tt2004", 0, -1.0), "g_ks_scale"),
        (("tt2004", 0, np.nan), "g_ks_scale"),
    ],
)
def test_impossible_cells_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        action_potential(*arguments, 300)


def test_the_2006_epicardial_cell_starts_as_the_slab_benchmark_says(shared):
    rows = (line.split(",") for line in (shared / "niederer/setup.csv").read_text().splitlines())
    given = {n[8:].lower().replace("_", ""): float(x) for n, x, _ in rows if n[:8] == "initial_"}
    ours = zip(MODELS["tt2006"].INITIAL, initial_states("tt2006")[:, 2], strict=True)
    offsets = {"na_i": 10, "k_i": 138}
    assert {n.replace("_", ""): x + offsets.get(n, 0) for n, x in ours} == pytest.approx(given)
