import pytest

from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.verify import verify_speed
from ectopy.studies.study import load_study


def test_the_default_speeds_hold_within_10_percent_on_the_standard_grid():
    assert verify_speed(0.8).worst_error < 0.10


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, reason="6.2 % with the population's anisotropy of 1.75; see docs/validation.md"
)
def test_the_paper_presets_speeds_hold_within_5_percent():
    paper = load_study(preset="paper")
    assert verify_speed(paper.resolution_mm, settings=paper.monodomain).worst_error < 0.05


@pytest.mark.slow
def test_a_coarse_grid_needs_the_widened_front():
    sharp = verify_speed(1.2, 0.7, 0.38, MonodomainSettings(widen_front=False))
    assert sharp.worst_error > 1.3 * verify_speed(1.2, 0.7, 0.38).worst_error
