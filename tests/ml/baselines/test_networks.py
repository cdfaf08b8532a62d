import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ectopy.ecg.leads import LEADS
from ectopy.errors import EctopyError, InputError, MissingExtraError
from ectopy.ml.baselines import backend, chang, talebzadeh
from ectopy.ml.baselines.chang import Chang
from ectopy.ml.baselines.talebzadeh import Talebzadeh
from ectopy.ml.methods import Training
from ectopy.ml.scores import balanced_accuracy, votes
from ectopy.ml.sets import pooled
from tests.ml.baselines.beats import beat, lead, rows
from tests.synthetic import synthetic_dataset, synthetic_patients


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch", reason="the extra `deep` is not installed")


@pytest.fixture(scope="module")
def hearts():
    return synthetic_dataset(subjects=3, placements=1, window=600, sites=("summit", "free-wall"))


@given(st.integers(1, 70), st.sampled_from([1, 3, 9, 33]), st.sampled_from([None, 8, 32]))
def test_the_fft_convolution_and_its_gradients_equal_torchs(torch, length, kernel, block):
    from ectopy.ml.baselines.networks import LongConv

    torch.manual_seed(0)
    layer = LongConv(3, 4, kernel, block).double()
    x = torch.randn(2, 3, length, dtype=torch.float64, requires_grad=True)
    upstream = torch.randn(2, 4, length, dtype=torch.float64)
    ours, theirs = (
        (y, *torch.autograd.grad(y, (x, layer.weight, layer.bias), upstream))
        for y in (layer(x), torch.nn.Conv1d.forward(layer, x))
    )
    torch.testing.assert_close(ours, theirs)


def test_dropout_drops_its_share_and_keeps_the_mean(torch):
    from ectopy.ml.baselines.networks import Dropout

    torch.manual_seed(0)
    layer, ones = Dropout(0.1), torch.ones(100_001)
    dropped = layer(ones)
    assert float((dropped == 0).float().mean()) == pytest.approx(0.1, abs=0.005)
    assert float(dropped.mean()) == pytest.approx(1, abs=0.005)
    assert not torch.equal(layer(ones), dropped)
    assert torch.equal(layer.eval()(ones), ones)


def test_the_layers_are_those_of_the_papers_tables(torch):
    def shapes(name):
        return [tuple(p.shape) for p in backend.build(name).parameters() if p.ndim > 1]

    temporal = [(16, 1, 129), (16, 16, 129), (16, 16, 65), (32, 16, 33)]
    spatial = [(128, 12 * 32, 1), (128, 128, 3)]
    assert shapes("lead-image") == [*temporal, *spatial, (1024, 8192), (1, 1024)]
    assert shapes("cnn") == [(96, 1, 99), (180, 96, 65), (1, 180)]


@pytest.mark.parametrize(
    ("name", "width"),
    list(zip(talebzadeh.NETWORKS[1:], (125, 250, 125, 250, 500, 250), strict=True)),
)
def test_each_recurrent_baseline_reads_its_streams_one_by_one(torch, name, width):
    network, streams = backend.build(name), torch.linspace(-1, 1, 30).view(3, 10)
    assert network.dense.in_features == width
    torch.testing.assert_close(network(streams)[1:2], network(streams[1:2]))


def test_a_lead_image_is_the_beat_at_2_khz_extended_with_its_last_value():
    data = rows([beat(V1=lead((100, 1.0), (299, 0.25))) + 3])
    image = chang.lead_images(data)[0, LEADS.index("V1")]
    assert image.shape == (1024,)
    assert image[[0, 50, 51, 150, 250]] == pytest.approx([0, 0, 0.005, 0.5, 1], abs=1e-6)
    assert image[700:] == pytest.approx(0.25)


def test_augmentation_stays_within_the_papers_limits():
    data = rows([beat(I=lead((50, 1.0), (100, 0)))] * 200)
    images = chang.lead_images(data, np.random.default_rng(0))[:, 0]
    drift = images[:, -1]
    stretch = (images - drift[:, None]).sum(axis=1) / 100  # the triangle's area is 100 steps × mV
    trimmed_steps = 200 - images.argmax(axis=1) / stretch
    for found, limits in ((drift, (-0.2, 0.2)), (stretch, (1, 1.2)), (trimmed_steps, (0, 100))):
        assert (found.min(), found.max()) == pytest.approx(limits, abs=0.03 * np.ptp(limits))


def test_the_learning_rate_cycles_every_64_steps_and_decays():
    rates = [chang.cyclic_rate(step, steps=10**9) for step in (0, 16, 32, 64)]
    assert rates == pytest.approx([1e-4, 5.05e-3, 1e-2, 1e-4])
    assert chang.cyclic_rate(96, steps=160) < chang.cyclic_rate(32, steps=160)


def test_the_cascade_asks_for_the_summit_on_the_left_only():
    answers = chang.cascade(np.array([0.2, 0.8, 0.8]), np.array([0.9, 0.1, 0.9]))
    assert answers.tolist() == ["RVOT", "LVOT", "summit"]


def test_a_stream_repeats_the_leads_in_the_papers_order_under_one_scale():
    levels = np.arange(12.0)
    stream = talebzadeh.stream(np.repeat(levels[:, None], 640, axis=1))  # 20 samples a lead
    assert stream.shape == (1563,)
    in_order = [5, 4, 3, 0, 1, 2, 6, 7, 8, 9, 10, 11]  # aVF, aVL, aVR, I, II, III, V1 to V6
    assert stream[10:1440:20] == pytest.approx(np.tile(in_order, 6) / 11, abs=0.01)


def test_the_cnn_answers_for_an_excerpt_as_for_the_whole_stream(torch, hearts):
    network, data = backend.build("cnn"), hearts.take([0, 1])
    whole = backend.logits(network, talebzadeh.streams, data)
    assert backend.logits(network, talebzadeh.excerpts, data) == pytest.approx(whole, abs=1e-3)


@pytest.mark.parametrize("method", [Chang, Talebzadeh])
def test_a_network_taught_by_short_rows_ignores_a_patients_t_wave(torch, method):
    short, patients = synthetic_dataset(2, 1, sites=("lcc", "free-wall")), synthetic_patients(2, 1)
    model = method.fit(short, Training(options={"epochs": 1, "epoch_beats": 2, "batch": 2}))
    other = replace(patients, ecg=patients.ecg * np.where(np.arange(550) < 230, 1, -3))
    assert np.array_equal(model.p_lvot(other), model.p_lvot(patients))
    assert model.reads(patients) == {"the QRS alone"}


def test_whole_beats_and_short_ones_in_one_set_are_each_read_as_alone():
    whole, short = synthetic_patients(2, 1), synthetic_patients(2, 1, window=200, seed=2)
    inputs = backend.View(t_waves=True).through(chang.lead_images)
    together = inputs(pooled([whole, short]).take([2, 0, 3, 1]), None)
    assert together[[1, 3]] == pytest.approx(chang.lead_images(whole))
    assert together[[0, 2]] == pytest.approx(inputs(short, None))
    assert not together[[0, 2], :, 500:].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"epochs": 0}, "1 to 10000"), ({"network": "rnn"}, "one of cnn"), ({"epoch": 1}, "epochs")],
)
def test_a_bad_option_is_named(hearts, options, message):
    with pytest.raises(InputError, match=message):
        Talebzadeh.fit(hearts, Training(options=options))


def test_without_torch_training_names_the_extra(hearts, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(MissingExtraError, match=r"\[deep\]"):
        Chang.fit(hearts, Training())


def test_a_lack_of_memory_in_torch_is_a_message(torch, hearts):
    class Greedy(torch.nn.Module):
        def forward(self, x):
            return torch.empty(1 << 58)

    with pytest.raises(EctopyError, match="out of memory"):
        backend.logits(Greedy(), chang.lead_images, hearts)


def test_weights_of_another_network_are_refused(torch):
    with pytest.raises(ValueError, match="not those of"):
        backend.build("cnn", backend.weights(backend.build("lstm")))


def test_training_is_repeatable_and_leaves_its_start_unchanged(torch, hearts):
    training = Training(options={"epochs": 1, "epoch_beats": 4, "batch": 4})
    first, again = Talebzadeh.fit(hearts, training), Talebzadeh.fit(hearts, training)
    tuned = Talebzadeh.fit(hearts, training, start=first)
    assert np.array_equal(first.p_lvot(hearts), again.p_lvot(hearts))
    assert not np.array_equal(first.p_lvot(hearts), tuned.p_lvot(hearts))


def test_training_stops_when_the_validation_loss_does_not_fall(torch, hearts, caplog):
    def inputs(data, rng):
        return data.ecg[:, 0, :4]

    still = backend.Recipe(
        inputs, lambda n: torch.optim.SGD(n.parameters()), lambda *_: 0, 50, 2, 2, 3
    )
    with caplog.at_level("INFO", backend.__name__):
        backend.train("lstm", still, hearts, hearts.side == "LVOT", np.ones(len(hearts)), seed=0)
    assert len(caplog.records) == 1 + 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (Chang, {"epochs": 4, "batch": 4, "summit": False}),
        (Talebzadeh, {"epochs": 5, "batch": 8}),
    ],
)
def test_a_network_learns_two_far_sites_in_unseen_hearts(torch, hearts, method, options):
    model = method.fit(hearts, Training(options=options))
    for window in (600, 200):  # with the T wave, and without
        unseen = synthetic_dataset(6, 1, window, sites=("summit", "free-wall"), seed=3)
        assert balanced_accuracy(votes(unseen, model.p_lvot(unseen))) == 1


def test_no_summit_network_is_trained_without_summit_beats(torch, hearts):
    unnamed = replace(hearts, region=[""] * len(hearts))
    model = Chang.fit(unnamed, Training(options={"epochs": 1, "epoch_beats": 2, "batch": 2}))
    assert model.p_summit(hearts) is None
