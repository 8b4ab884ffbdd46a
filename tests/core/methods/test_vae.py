import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from napari_msi import core as msi
from napari_msi.core.methods import networks
from napari_msi.core.methods.vae import training as vae_training
from napari_msi.core.methods.vae.perceptron import Backend, Perceptron
from napari_msi.core.methods.vae.schedule import UntilLevel

UNIT = np.random.default_rng(0).beta(0.5, 0.5, (4, 12))[np.arange(512) % 4].astype(np.float32)


@pytest.mark.slow
def test_the_published_network_is_exact_and_learns():
    model = msi.VAE.paper(random_state=0)
    assert (model.epochs, model.batch_size, model.learning_rate) == (30, 256, 1e-4)
    assert (model.likelihood, model.activation) == ("bernoulli", "elu")
    assert not (model.guided or model.anneal or model.n_pcs)
    model.set_params(epochs=3).fit(UNIT)
    assert [len(w) for w, _ in model.encoder_] == [5000, 2000, 500, 50, 10, 6]
    assert [len(w) for w, _ in model.decoder_] == [10, 50, 500, 2000, 5000, 12]
    # An untrained Bernoulli decoder says one half everywhere.
    assert model.loss_curve_[0] == pytest.approx(12 * np.log(2), abs=0.6)
    assert len(model.loss_curve_) == 6 and model.loss_curve_[-1] < model.loss_curve_[0]


def test_bernoulli_refuses_values_beyond_one():
    with pytest.raises(msi.InputError, match="logistic"):
        msi.VAE(likelihood="bernoulli").fit(UNIT * 5)


@pytest.fixture
def busy(monkeypatch):
    """A machine on which each step takes a minute."""
    clock = SimpleNamespace(perf_counter=itertools.count(0, 60).__next__)
    monkeypatch.setattr(vae_training, "time", clock)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"epochs": 5}, {"guided": False, "n_pcs": None}])
def test_a_busy_machine_gets_the_time_left_but_no_advice(busy, options):
    stages = []
    msi.VAE(**options).fit(UNIT, progress=lambda _, stage: stages.append(stage))
    assert any("minutes left" in stage for stage in stages)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "n_columns", "advice"),
    [
        ({"epochs": 500_000}, 12, "epochs=None"),
        ({"hidden": (1000, 1000)}, 12, r"hidden=\(128, 128\)"),
        ({"n_pcs": None, "guided": False}, 3000, "n_pcs=64"),
        ({"likelihood": "bernoulli"}, 3000, "likelihood='gaussian'"),
    ],
)
def test_a_long_fit_says_how_long_and_what_would_help(busy, options, n_columns, advice):
    with pytest.raises(
        msi.InputWarning, match=rf"about .* hours. It would be quicker with {advice}.$"
    ):
        msi.VAE(**options).fit(np.tile(UNIT, n_columns // 12))  # the suite makes it an error


def test_a_seed_repeats_and_leaves_the_global_generator_alone():
    before = torch.get_rng_state()
    first, again, other = (
        msi.VAE(epochs=10, random_state=s).fit_transform(UNIT) for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_pcs": None},
        {"guided": False},
        {"likelihood": "bernoulli"},
        {"n_components": 2, "hidden": (32,)},
    ],
)
def test_each_kind_reconstructs_planted_patterns(options):
    model = msi.VAE(epochs=100, random_state=0, **options).fit(UNIT)
    rebuilt = model.inverse_transform(model.transform(UNIT))
    assert ((rebuilt - UNIT) ** 2).mean() < 0.05 * UNIT.var(axis=0).mean()


@pytest.mark.parametrize("activation", ["relu", "elu"])
def test_a_network_and_its_steps_are_those_of_torch(activation):
    ours = Perceptron([12, 9, 4], activation, np.random.default_rng(0), Backend("cpu", 0))
    bend = torch.nn.ELU() if activation == "elu" else torch.nn.ReLU()
    theirs = torch.nn.Sequential(torch.nn.Linear(12, 9), bend, torch.nn.Linear(9, 4))
    for layer, own in zip(theirs[::2], ours.layers(), strict=True):
        layer.weight.data, layer.bias.data = map(torch.tensor, own)
    rows, optimiser = UNIT - 0.5, torch.optim.Adam(theirs.parameters(), 0.01, (0.8, 0.9))
    for _ in range(20):
        ours.backward(2 * (ours.forward(rows) - 1))
        ours.descend(0.01, (0.8, 0.9))
        optimiser.zero_grad()
        (theirs(torch.from_numpy(rows)) - 1).square().sum().backward()
        optimiser.step()
    outputs = networks.run_layers(ours.layers(), rows, activation)
    np.testing.assert_allclose(outputs, theirs(torch.from_numpy(rows)).detach(), atol=1e-4)


@pytest.mark.parametrize(("falls_for", "n_steps"), [(90, 375), (300, 900), (5000, 1200)])
def test_training_lasts_as_long_as_the_loss_needs(falls_for, n_steps):
    schedule, shares = UntilLevel(1200), []
    losses = 0.99 ** np.minimum(np.arange(1200), falls_for)
    while len(shares) < schedule.n_steps:
        shares.append(schedule.share(losses[: len(shares)]))
    assert len(shares) == n_steps
    assert shares[0] < 0.05 and shares[2 * n_steps // 5 - 1] == 1 and 0 < shares[-1] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(1, 1, "cuda"), (0, 1, "mps"), (0, 0, "cpu")])
def test_an_accelerator_is_chosen_where_present(monkeypatch, cuda, mps, chosen):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert networks.choose_device("auto").type == chosen
