"""The Purkinje network's layout."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ectopy.meshes.anatomy import Label
from ectopy.meshes.build import build_heart
from ectopy.meshes.builtin import BuiltInShape
from ectopy.meshes.landmarks import surface_mm
from ectopy.meshes.purkinje import Branching, grow_purkinje


@cache
def heart(size=1.0):
    return build_heart(BuiltInShape(size=size), "mean", 1.5)


def grown(**traits):
    return grow_purkinje(heart(), Branching(**traits))


def test_junctions_line_their_own_ventricle_and_no_way_is_quicker_than_a_straight_band():
    network = grown(band_speed=3, purkinje_speed=2)
    for own, blood in ((~network.in_rv, Label.LV_BLOOD), (network.in_rv, Label.RV_BLOOD)):
        away = KDTree(surface_mm(heart().outline, blood)).query(network.junctions_mm[own])[0]
        assert np.quantile(away, 0.9) < 2
    assert np.isfinite(network.travel_ms).all()
    assert np.all(network.travel_ms >= cdist(*[network.junctions_mm] * 2) / 3 - 1e-6)


def test_junctions_thin_out_with_their_spacing_and_cross_links_only_slow_an_ectopic_wave():
    dense, sparse, winding = grown(), grown(junction_spacing_mm=20), grown(purkinje_winding=6)
    assert 2.5 < len(dense.junctions_mm) / len(sparse.junctions_mm) < 5  # as the square
    np.testing.assert_allclose(winding.from_his_ms, dense.from_his_ms)
    assert np.all(winding.travel_ms >= dense.travel_ms - 1e-6)
    assert np.all(winding.travel_ms <= np.add.outer(dense.from_his_ms, dense.from_his_ms) + 1e-6)


def test_the_network_follows_a_small_change_of_the_shape():
    gapless = Branching(lvot_gap_mm=0, rvot_gap_mm=0, mitral_gap_mm=0, tricuspid_gap_mm=0)
    first, second = (grow_purkinje(heart(size), gapless) for size in (1.0, 1.002))
    assert np.median(np.linalg.norm(second.junctions_mm - first.junctions_mm, axis=1)) < 0.5
    assert np.abs(second.from_his_ms - first.from_his_ms).mean() < 0.3


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_bundle_delays_its_own_ventricle_and_then_blocks(side):
    usual, late, blocked = (grown(**{f"{side}_bundle_delay_ms": ms}) for ms in (0, 40, 200))
    own = usual.in_rv == (side == "right")
    np.testing.assert_allclose(late.from_his_ms - usual.from_his_ms, 40 * own, atol=1e-6)
    assert np.array_equal(np.isinf(blocked.from_his_ms), own)
