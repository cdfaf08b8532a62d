from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from ectopy.ecg.recorder import MISFIT_REACH_MS, MISFIT_SCALES_MS, MISFIT_SHARE, Recorders, misfit
from ectopy.ml.augmentation import NEIGHBOURS, Examples, mixed, recorded, with_mixtures
from ectopy.ml.qrs import (
    AREA,
    ENERGY,
    SPACINGS,
    aligned,
    complexes,
    interval_means,
    joined,
    raw_samples,
    unit_vectors,
    widths,
)
from ectopy.origins import OUTFLOW_SITES
from tests.synthetic import synthetic_dataset

DATA = synthetic_dataset(subjects=2, placements=2, sinus=True)


def flat(level, width):
    """One complex with lead I at `level` and lead II at 1."""
    qrs = np.zeros((1, 12, width))
    qrs[0, 0], qrs[0, 1] = level, 1
    return qrs


def test_one_factor_normalises_all_twelve_leads():
    qrs, (onset, offset) = complexes(DATA), DATA.qrs[0]
    assert np.nanmax(np.abs(qrs), axis=(1, 2)) == pytest.approx(1)
    assert widths(qrs).tolist() == np.diff(DATA.qrs).ravel().tolist()
    factors = np.ptp(DATA.ecg[0, :, onset:offset], axis=1) / np.ptp(qrs[0, :, : offset - onset], 1)
    assert factors == pytest.approx(factors[0], rel=1e-4)


@given(st.floats(1e-3, 1e3), st.floats(-2, 2), st.sampled_from(SPACINGS))
def test_samples_ignore_the_unit_and_the_baseline(gain, level, spacing):
    other = replace(DATA, ecg=gain * (DATA.ecg + level))
    expected = raw_samples(complexes(DATA), spacing)
    assert raw_samples(complexes(other), spacing) == pytest.approx(expected, abs=1e-4)


@given(st.integers(1, 250), st.sampled_from(SPACINGS))
def test_a_constant_has_constant_samples_at_any_width(width, spacing):
    samples = interval_means(joined(flat(0.3, width), flat(0.3, 250)), spacing=spacing)
    assert samples[:, 0] == pytest.approx(np.full((2, 10), 0.3))


def test_samples_spaced_by_energy_span_three_sds_either_side():
    def bell(z):
        return np.exp(-(z**2) / 4)  # whose square is a normal density

    qrs = np.tile(bell((np.arange(200.0) - 80) / 15), (1, 12, 1))
    expected = bell(np.linspace(-2.7, 2.7, 10))
    assert interval_means(qrs, spacing=ENERGY)[0, 0] == pytest.approx(expected, abs=0.025)


def test_a_ramp_is_sampled_at_the_middles_of_ten_intervals():
    ramp = np.tile(np.arange(100.0), (1, 12, 1))
    assert interval_means(ramp)[0, 0] == pytest.approx(4.5 + 10 * np.arange(10))


@pytest.mark.parametrize("spacing", [AREA, ENERGY])
def test_samples_not_spaced_by_time_ignore_a_silent_start(spacing):
    qrs = complexes(DATA)[:3]
    qrs[..., 0] = 0
    late = np.concatenate([np.zeros((3, 12, 60), np.float32), qrs], axis=2)
    assert raw_samples(late, spacing) == pytest.approx(raw_samples(qrs, spacing), abs=1e-3)
    assert np.abs(raw_samples(late) - raw_samples(qrs)).max() > 0.3


def test_alignment_undoes_a_delay_and_a_stretch():
    def bell(centre, spread):
        return np.tile(np.exp(-0.5 * ((np.arange(220) - centre) / spread) ** 2), (1, 12, 1))

    # The energy's SD is the bell's over √2.
    expected = np.exp(-(np.linspace(-3, 3, 15) ** 2) / 4)
    for centre, spread in ((60, 12), (130, 20)):
        assert aligned(bell(centre, spread), 15)[0, 0] == pytest.approx(expected, abs=0.002)


def test_a_mixture_mixes_voltages_and_durations():
    mixture = mixed(flat(1, 100), flat(-1, 200), np.array([0.75]))
    assert mixture.shape == (1, 12, 125)
    assert mixture[0, 0] == pytest.approx(0.5)


def test_a_mixture_has_the_label_and_weight_of_its_larger_share():
    pair = Examples(joined(flat(1, 20), flat(-1, 20)), np.array([1, -1]), np.ones(2))
    qrs, label, weight = (a[2:] for a in with_mixtures(pair, 4000, np.random.default_rng(0)))
    level = qrs[:, 0, 0]
    across = np.abs(level) < 1 - 1e-9
    assert (np.sign(level) == label).all()
    assert weight[across] == pytest.approx((1 + np.abs(level[across])) / 2)
    # The mean of max(λ, 1 - λ) under Beta(5, 1.5), by quadrature.
    share = np.linspace(0, 1, 10001)
    density = share**4 * (1 - share) ** 0.5
    expected = np.average(np.maximum(share, 1 - share), weights=density)
    assert weight.mean() == pytest.approx(expected, abs=0.01)


def test_regions_are_mixed_with_their_neighbours_only():
    names = np.array(["AMC", "LCC", "anteroseptal"])
    qrs = np.eye(12)[:3, :, None] * np.ones(20)  # each region has a lead to itself
    examples = Examples(qrs, names, np.ones(3))
    mixtures = with_mixtures(examples, 300, np.random.default_rng(0), NEIGHBOURS).qrs
    parents = {tuple(names[beat[:3, 0] > 0]) for beat in mixtures}
    assert {pair for pair in parents if len(pair) == 2} == {("AMC", "LCC"), ("LCC", "anteroseptal")}
    assert {name for pair in NEIGHBOURS for name in pair} == {
        o.region for o in OUTFLOW_SITES.values()
    }


def test_recording_effects_disturb_a_copy_and_keep_einthovens_law():
    before = DATA.ecg.copy()
    noisy = recorded(DATA, seed=1)
    assert np.array_equal(DATA.ecg, before)
    assert np.array_equal(noisy.ecg, recorded(DATA, seed=1).ecg)
    plain = recorded(DATA, seed=1, with_misfit=False)
    for name in ("ecg", "sinus"):
        beats, fitting, clean = (getattr(data, name) for data in (noisy, plain, DATA))
        assert beats[:, 2] == pytest.approx(beats[:, 1] - beats[:, 0], abs=1e-5)
        # Lead by lead the gains cancel, and the misfit leaves this share of what the recorder does.
        alike, without = (
            np.median((unit_vectors(x) * unit_vectors(clean)).sum(axis=2)) for x in (beats, fitting)
        )
        assert alike / without == pytest.approx(1 / np.hypot(1, MISFIT_SHARE), abs=0.025)
        assert beats[:, :, :30].std(axis=2).min() > 0  # no longer flat before the beat
    assert 5 < (noisy.qrs - DATA.qrs).std() < 15


def test_a_recorder_passes_a_step_as_a_first_order_high_pass_does():
    recorders = Recorders(np.ones((1, 8, 1)), np.full((1, 1, 1), 150), np.full((1, 1, 1), 0.5))
    step = 1000 * np.ones((1, 12, 3000)) * (np.arange(3000) >= 100)  # far above the noise
    passed = recorders.record(step, np.random.default_rng(0))[0, 6]
    after_s = np.array([0.1, 0.5, 1.0, 2.0])
    decayed = 1000 * np.exp(-2 * np.pi * 0.5 * after_s)
    assert passed[100 + (1000 * after_s).astype(int)] == pytest.approx(decayed, rel=0.02, abs=0.3)


def test_the_misfit_is_smooth_and_in_proportion_to_the_beat():
    beats = np.ones((400, 8, 200)) * np.repeat([1, 3], [2, 6])[:, None] * (np.arange(200) >= 50)
    error = misfit(beats, np.random.default_rng(0))
    assert not misfit(0 * beats, np.random.default_rng(0)).any()
    # Before the beat, it has the share of the blur's bell that reaches the beat.
    reached = norm.sf(48, scale=MISFIT_REACH_MS) / norm.cdf(2, scale=MISFIT_REACH_MS)
    assert error[..., :5].std() / error[..., 120:].std() == pytest.approx(reached**0.5, rel=0.1)
    sizes = error[..., 120:].std(axis=(0, 2))
    limb_rms = np.sqrt(np.mean(np.square([1, 1, 0, -1, 0.5, 0.5])))  # where I and II are both 1
    assert sizes == pytest.approx(MISFIT_SHARE * np.repeat([limb_rms, 3], [2, 6]), rel=0.1)
    # Gaussian waves of SD s have a Gaussian autocorrelation of SD s times the root of 2.
    alike = sum(share * np.exp(-((5 / sd) ** 2) / 4) for sd, share in MISFIT_SCALES_MS.items())
    assert np.corrcoef(error[:, 4, 100], error[:, 4, 105])[0, 1] == pytest.approx(alike, abs=0.03)


def test_equalising_takes_the_square_root_of_the_leads_sizes():
    qrs = np.ones((1, 12, 50))
    qrs[0, 6], qrs[0, 7] = -0.25, 0
    leads = raw_samples(qrs, equalise=True).reshape(12, -1)
    assert leads[6] / leads[0] == pytest.approx(-0.5)
    assert not leads[7].any()
