"""Our backpropagation and Adam, against torch's."""

import copy

import numpy as np
import pytest
import torch

from napari_msi import core as msi
from napari_msi.core.base.progress import SILENT
from napari_msi.core.methods.vae import perceptron
from napari_msi.core.methods.vae.task import Targets, TrainingSet
from napari_msi.core.methods.vae.training import _Trainer

CASES = {
    "denoising": {},
    "guided": {},
    "plain": {"guided": False, "activation": "elu"},
    "paper": {"guided": False, "activation": "elu", "likelihood": "bernoulli", "n_pcs": None},
}


def trainer_of(case):
    rng = np.random.default_rng(0)
    table, scores, targets = rng.random((3, 64, 6), np.float32)
    denoising = Targets(1.5, targets, np.full(6, 0.2), rng.integers(64, size=(64, 3)))
    data = TrainingSet(table, np.arange(64), scores, denoising if case == "denoising" else None)
    trainer = _Trainer(msi.VAE(2, hidden=(7, 5), **CASES[case]), data, 0, SILENT)
    return trainer, next(trainer.batches())


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_the_slope_of_the_loss(case, monkeypatch):
    monkeypatch.setattr(perceptron.Backend, "array", lambda _, values: np.asarray(values, float))
    trainer, batch = trainer_of(case)
    rng = trainer.rng

    def loss():
        trainer.rng = copy.deepcopy(rng)
        return trainer.loss(batch, 0.1)

    for network in (trainer.encoder, trainer.decoder):
        before, ours, slopes = loss(), network.gradient.copy(), []
        for at in range(len(ours)):
            network.weights[at] += 1e-8
            slopes.append((loss() - before) / 1e-8)
            network.weights[at] -= 1e-8
        np.testing.assert_allclose(ours, slopes, atol=1e-3 * np.abs(ours).max())


@pytest.mark.parametrize("case", CASES)
def test_numpy_and_torch_with_its_own_adam_take_the_same_steps(case, monkeypatch):
    ours, batch = trainer_of(case)
    monkeypatch.setattr(perceptron, "_SMALL_NETWORK", 0)
    theirs, _ = trainer_of(case)
    assert (ours.backend.xp, theirs.backend.xp) == (np, torch)
    curves = [[one.step(batch, 0.5, 1) for _ in range(20)] for one in (ours, theirs)]
    np.testing.assert_allclose(*curves, rtol=1e-3)
    np.testing.assert_allclose(ours.encoder.weights, theirs.encoder.weights.cpu(), atol=1e-3)
