import csv

import pytest

from ectopy.sim import verify as niederer
from ectopy.sim.verify import CONVERGED_MS, converged_slab, tolerances_used, verify_niederer


def test_the_set_up_is_the_benchmarks(shared):
    with (shared / "niederer/setup.csv").open() as file:
        given = {row["name"]: row["value"] for row in csv.DictReader(file)}
    ours = {"D_l": niederer.ALONG, "D_t": niederer.ACROSS, "stimulus_dVdt": niederer.SLAB_STIMULUS}
    ours |= dict(zip(("sigma_l", "sigma_t"), niederer.CONDUCTIVITIES, strict=True))
    assert ours == {name: float(given[name]) for name in ours}
    for name, point in niederer.POINTS.items():
        assert point.tolist() == [float(x) for x in given[name].split()]


@pytest.mark.parametrize(("dx_mm", "published_ms"), [(0.5, 141.6), (0.2, 62.2)])
def test_p8_matches_the_2011_code_with_the_same_elements(dx_mm, published_ms):
    # Panel F of the benchmark's paper, read off its plot to about 1 ms.
    assert verify_niederer(dx_mm, 0.01).activation_ms["P8"] == pytest.approx(published_ms, abs=1.5)


def test_long_steps_keep_p8_within_2_percent():
    fine, coarse = (verify_niederer(0.2, dt).activation_ms["P8"] for dt in (0.005, 0.1))
    assert coarse == pytest.approx(fine, rel=0.02)


@pytest.mark.parametrize("per_mm", [4, 6, 7])
def test_calibration_brings_all_nine_points_within_5_percent_or_1_ms(per_mm):
    slab = verify_niederer(1 / per_mm, 0.1, calibration="parallel")
    assert tolerances_used(slab.activation_ms) < 1


def test_a_point_that_is_late_or_never_reached_is_out_of_tolerance():
    assert tolerances_used(CONVERGED_MS | {"P1": CONVERGED_MS["P1"] + 2}) == pytest.approx(2)
    assert tolerances_used(CONVERGED_MS | {"P8": CONVERGED_MS["P8"] * 0.9}) == pytest.approx(2)
    assert not tolerances_used(CONVERGED_MS | {"P9": float("nan")}) <= 1


@pytest.mark.slow
def test_refinement_gives_the_converged_times():
    assert converged_slab() == pytest.approx(CONVERGED_MS, abs=0.03)


@pytest.mark.slow
def test_both_paths_agree_on_the_slab():
    fast, plain = (verify_niederer(0.5, 0.01, path).activation_ms for path in ("fast", "plain"))
    assert fast == pytest.approx(plain, rel=0.005)


@pytest.mark.slow
def test_p8_at_the_finest_setting_lies_among_the_codes_of_2011():
    assert 37.8 < verify_niederer(0.1, 0.005).activation_ms["P8"] < 48.7
