import numpy as np
import pytest
from scipy.signal import welch

from ectopy.ecg.leads import LEADS
from ectopy.ml.features import feature_names, features, power_density, wavelet_transform
from ectopy.ml.qrs import complexes
from tests.synthetic import synthetic_dataset


def measured(samples=201, **leads):
    qrs = np.zeros((1, 12, samples))
    for lead, signal in leads.items():
        qrs[0, LEADS.index(lead)] = signal
    return dict(zip(feature_names(), features(qrs)[0], strict=True))


def rs_wave(r, s):
    """A triangle of height r over 80 ms, then one of depth s over 120 ms."""
    return np.interp(np.arange(201), [0, 40, 80, 140, 200], [0, r, 0, -s, 0])


def test_the_papers_list_adds_up_to_381_distinct_names():
    signal, wavelet, spectral = 2 + 8 * 12 + 3 * 21, 1 + 6 * 12 + 3 * 21, 7 * 12
    assert len(set(feature_names())) == signal + wavelet + spectral == 381


def test_signal_features_of_two_triangles():
    found = measured(V2=rs_wave(0.3, 0.9))
    expected = {
        "polarity": -1,
        "maximum": 0.3,
        "minimum": -0.9,
        "signed maximum": -0.9,
        "absolute maximum": 0.9,
        "amplitude": 1.2,
        "area": 0.3 * 40 - 0.9 * 60,
        "absolute area": 0.3 * 40 + 0.9 * 60,
    }
    assert {name: found[f"V2: {name}"] for name in expected} == pytest.approx(expected)
    assert found["QRS duration"] == 201


def test_wavelet_features_of_two_triangles():
    found = measured(V2=rs_wave(0.3, 0.9))
    assert found["V2: wavelet maximum"] == pytest.approx(0.9 / 60)
    assert found["V2: wavelet minimum"] == pytest.approx(-0.9 / 60)
    assert found["V2: wavelet mean amplitude"] == pytest.approx(2 * 1.2 / 201, rel=0.05)
    assert found["V2: wavelet fragmentation"] == pytest.approx(0, abs=0.02)
    assert found["V2: log R/S ratio"] == pytest.approx(np.log(0.31 / 0.91), abs=0.03)


def test_a_steady_rise_is_not_fragmented():
    found = measured(I=np.linspace(0, 0.8, 201))
    assert found["I: wavelet area"] == pytest.approx(0.8, rel=0.01)
    assert found["I: wavelet fragmentation"] == pytest.approx(1)


@pytest.mark.parametrize("scale", [1, 2, 3])
@pytest.mark.parametrize("hz", [10, 40])
def test_the_wavelet_has_the_spectrum_of_the_quadratic_spline(scale, hz):
    # Martínez 2004: Ψ(Ω) = jΩ (sin(Ω/4) / (Ω/4))^4, with the scale 2^1 lasting 8 ms.
    omega, time = 2 * np.pi * hz / 1000, np.arange(400)
    stretch = omega * 2 ** (scale + 2) / 4
    expected = omega * (np.sin(stretch) / stretch) ** 4 * np.cos(omega * (time + 0.5))
    found = wavelet_transform(np.sin(omega * time), scale)
    assert found[80:-80] == pytest.approx(expected[80:-80], abs=0.02 * omega)


def test_pairs_of_leads_are_compared():
    found = measured(V1=rs_wave(0.3, 0.9), V3=-0.5 * rs_wave(0.3, 0.9))
    assert found["V1 and V3: correlation"] == pytest.approx(-1)
    assert found["V1 and V3: wavelet correlation"] == pytest.approx(-1)
    assert found["V1 and V3: signed maximum of the difference"] == pytest.approx(-1.35)
    assert found["V1 and V3: area of the difference"] == pytest.approx(1.5 * -42)
    assert abs(found["V1 and V3: wavelet signed maximum of the difference"]) == pytest.approx(
        0.0225
    )


@pytest.mark.parametrize(
    ("r", "by_polarity", "by_wavelet"),
    [
        ((1, 2, 4, 6, 8, 9), 0.6, 0.5),
        ((9,) * 6, 0, 0),
        ((1,) * 6, 1, 1),
        ((8, 2, 4, 6, 8, 9), 0.2, 0.1),
    ],
)
def test_the_transition_is_the_first_change_of_polarity_from_0_at_v1_to_1_at_v6(
    r, by_polarity, by_wavelet
):
    found = measured(**{f"V{k}": rs_wave(h / 10, 1 - h / 10) for k, h in enumerate(r, 1)})
    assert found["precordial transition"] == pytest.approx(by_polarity)
    assert found["wavelet precordial transition"] == pytest.approx(by_wavelet, abs=0.01)


def test_a_sine_has_its_frequency_and_its_power_in_its_band():
    found = measured(250, II=0.6 * np.sin(2 * np.pi * 36 * np.arange(250) / 1000))
    assert found["II: fundamental frequency"] == 36
    assert 25 * found["II: power at 25 to 50 Hz"] == pytest.approx(0.6**2 / 2, rel=0.01)
    assert found["II: power at 6 to 9 Hz"] < 1e-6


@pytest.mark.parametrize("samples", [1, 2, 141, 256, 383, 384, 600])
def test_the_spectrum_is_scipys(samples):
    signals = np.random.default_rng(0).normal(size=(2, 3, samples))
    expected = welch(signals, 1000, nperseg=min(samples, 256), nfft=1000)[1]
    np.testing.assert_allclose(power_density(signals), expected, atol=1e-14)


def test_a_beats_features_do_not_depend_on_its_company():
    qrs = complexes(synthetic_dataset(subjects=1, placements=1))
    assert features(qrs[3:4])[0] == pytest.approx(features(qrs)[3])


@pytest.mark.parametrize("samples", [1, 2, 7, 400])
def test_flat_beats_of_any_width_have_finite_features(samples):
    assert np.isfinite(list(measured(samples).values())).all()
