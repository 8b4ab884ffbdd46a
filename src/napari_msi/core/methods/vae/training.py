"""Training a `VAE`. Importing this loads torch."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch.nn import functional

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods import networks
from napari_msi.core.methods.networks import Layers
from napari_msi.core.methods.vae.perceptron import Adam, Perceptron
from napari_msi.core.methods.vae.schedule import Schedule, UntilLevel
from napari_msi.core.methods.vae.task import Settings, Targets, TrainingSet, count_steps

_LONG_FIT_SECONDS = 120
_SMALL_NETWORK = 500_000

# With denoising targets, the misfit is in units of the noise, and the input noise is a share of
# the data's own.
_DENOISING_PRIOR, _DENOISING_ANCHOR, _DENOISING_COHESION, _DENOISING_NOISE = 0.05, 1.0, 2.0, 0.5

# On a plain table the noise is unknown. The guidance's weights, against a likelihood of 64 inputs:
_PRIOR, _ANCHOR, _COHESION = 0.3, 1.5, 10.0
_INPUT_NOISE = 0.6  # as a multiple of the data's own
_SOFTENING = 0.3  # without it, clusters get a sharp core and a halo that no Gaussian fits
_START_LOG_VARIANCE = -4.0  # a posterior that starts narrow cannot collapse


class _Guide:
    """Regularises the latent space towards the principal components and similar rows."""

    def __init__(
        self, scores: np.ndarray, n_components: int, device: torch.device, progress: Progress
    ) -> None:
        from napari_msi.core.methods.vae.neighbours import similar_rows  # loads scikit-learn

        variance = scores.var(axis=0)
        # The last components are noise, if there are enough of them to tell.
        noise = np.median(variance) if len(variance) >= 32 else 0.5 * variance.min()
        self.input_noise = _INPUT_NOISE * math.sqrt(noise)
        anchors = np.zeros((len(scores), n_components), np.float32)
        leading = scores[:, :n_components]
        anchors[:, : leading.shape[1]] = leading / np.sqrt(variance[:n_components] + 1e-6)
        self.anchors = torch.from_numpy(anchors).to(device)
        signal_share = np.maximum(1 - 1.5 * noise / (variance + 1e-12), 0)[:24]
        signal_share[:n_components] = np.maximum(signal_share[:n_components], 0.1)
        denoised = (scores[:, :24] * signal_share)[:, signal_share > 0]
        self.similar = similar_rows(denoised, progress)

    def penalty(self, batch: np.ndarray, mean: torch.Tensor, done: float) -> torch.Tensor:
        drift = _squared_distance(mean, self.anchors[batch])
        # A strong anchor early in training makes every seed converge to the same layout.
        anchor = _ANCHOR * (1 + 5 * max(1 - done / 0.3, 0))
        return anchor * drift + _COHESION * _apart(mean)


def _paired(batch: np.ndarray, similar: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Half of a batch, followed by a similar row for each."""
    half = batch[: (len(batch) + 1) // 2]
    return np.concatenate([half, similar[half, rng.integers(similar.shape[1], size=len(half))]])


def _squared_distance(ours: torch.Tensor, theirs: torch.Tensor) -> torch.Tensor:
    """Its mean over the rows."""
    return functional.mse_loss(ours, theirs) * ours.shape[1]


def _apart(mean: torch.Tensor) -> torch.Tensor:
    """How far apart the pairs of a batch lie."""
    first, second = mean.chunk(2)
    # Relative to the cloud's size, or shrinking the whole cloud would pass for cohesion.
    spread = (mean.var(0) + 1e-4).log().mean().exp()
    return ((first - second).square().sum(1) / spread + _SOFTENING).sqrt().mean()


def train(
    settings: Settings,
    data: TrainingSet,
    seed: int,
    progress: Progress,
    on_loss: Callable[[np.ndarray], object] | None = None,
    shortcuts: Sequence[str] = (),
    on_encoder: Callable[[Layers], object] | None = None,
) -> tuple[Layers, Layers, np.ndarray]:
    """The encoder, the decoder and the loss at each step.

    A long fit is warned of only if there are `shortcuts`: otherwise the machine is just busy.
    """
    trainer = _Trainer(settings, data, seed, progress.part(0, 0.1))
    progress = progress.part(0.1, 1)
    n_steps = count_steps(settings, len(data.rows), has_targets=data.denoising is not None)
    is_open = data.denoising is not None and settings.anneal and not settings.epochs
    schedule = UntilLevel(n_steps) if is_open else Schedule(n_steps, settings.anneal)
    losses = np.zeros(n_steps)
    started = reported = time.perf_counter()
    has_warned = False
    progress(0, "Training the VAE")
    with networks.training(small=trainer.n_parameters < _SMALL_NETWORK):
        for step, batch in enumerate(trainer.batches()):
            if step == schedule.n_steps:
                break
            share, n_steps = schedule.share(losses[:step]), schedule.n_steps
            losses[step] = trainer.step(batch, (step + 0.5) / n_steps, share)
            now = time.perf_counter()
            if step == 0:
                started = now  # the first step also allocates
            elif now - reported > 0.1:
                reported, left = now, (now - started) / step * (n_steps - step)
                is_long = left > _LONG_FIT_SECONDS and now - started > 1
                if is_long and shortcuts and not has_warned:
                    has_warned = True
                    warn(
                        f"Training this VAE will take about {_duration(left)}. "
                        f"It would be quicker with {', or with '.join(shortcuts)}."
                    )
                remark = f", about {_duration(left)} left" if is_long else ""
                progress(step / n_steps, f"Training the VAE{remark}")
                if on_loss is not None:
                    on_loss(losses[: step + 1].copy())
                if on_encoder is not None:
                    on_encoder(trainer.encoder.layers())
    return trainer.encoder.layers(), trainer.decoder.layers(), losses[:n_steps]


class _Trainer:
    def __init__(
        self, settings: Settings, data: TrainingSet, seed: int, progress: Progress
    ) -> None:
        self.settings, self.data = settings, data
        self.rng, self.device = np.random.default_rng(seed), networks.choose_device(settings.device)
        self.scores = self.guide = None
        if data.scores is not None and settings.n_pcs is not None:
            self.scores = self._tensor(data.scores)
        if data.denoising is not None:
            self.targets, self.noise = map(
                self._tensor, (data.denoising.targets, data.denoising.noise)
            )
        elif data.scores is not None and settings.guided:
            self.guide = _Guide(data.scores, settings.n_components, self.device, progress)
        n_inputs = data.X.shape[1] if self.scores is None else self.scores.shape[1]
        n_outputs = data.X.shape[1] if settings.likelihood == "bernoulli" else n_inputs
        hidden, latent = list(settings.hidden), settings.n_components
        self.generator = torch.Generator().manual_seed(seed)
        self.encoder, self.decoder = (
            Perceptron(widths, settings.activation, self.generator, self.device)
            for widths in ([n_inputs, *hidden, 2 * latent], [latent, *hidden[::-1], n_outputs])
        )
        parameters = [*self.encoder.parameters, *self.decoder.parameters]
        self.n_parameters = sum(parameter.numel() for parameter in parameters)
        self.optimiser = Adam(parameters)

    def batches(self) -> Iterator[np.ndarray]:
        size, n_rows = self.settings.batch_size, len(self.data.rows)
        guide = self.data.denoising or self.guide
        while True:
            order = self.rng.permutation(n_rows)
            for start in range(0, n_rows, size):
                if guide is None:
                    yield order[start : start + size]
                else:  # a short batch would give a wild estimate of the cloud's size
                    yield _paired(order[: start + size][-size:], guide.similar, self.rng)

    def step(self, batch: np.ndarray, done: float, share: float) -> float:
        denoising = self.data.denoising
        loss = (
            self._loss(batch, done) if denoising is None else self._denoising_loss(batch, denoising)
        )
        value = loss.item()
        if not math.isfinite(value):
            raise InputError(
                "The VAE's loss is no longer a number. Lower learning_rate, or transform the "
                'intensities with transform="log".'
            )
        self.optimiser.step(loss, self.settings.learning_rate * share)
        return value

    def _loss(self, batch: np.ndarray, done: float) -> torch.Tensor:
        guide, is_bernoulli = self.guide, self.settings.likelihood == "bernoulli"
        if self.scores is None:
            inputs = targets = self._rows(batch)
        else:
            inputs = self.scores[batch]
            targets = self._rows(batch) if is_bernoulli else inputs
            if guide is not None:
                inputs = inputs + guide.input_noise * self._normal(inputs)
        mean, outputs, divergence = self._pass(inputs)
        if is_bernoulli:
            misfit = functional.binary_cross_entropy_with_logits(outputs, targets, reduction="sum")
            misfit = misfit / len(batch)
        else:
            misfit = 0.5 * targets.shape[1] * (functional.mse_loss(outputs, targets) + 1e-6).log()
        if guide is None:
            return misfit + divergence
        return (
            misfit * 64 / targets.shape[1] + _PRIOR * divergence + guide.penalty(batch, mean, done)
        )

    def _denoising_loss(self, batch: np.ndarray, denoising: Targets) -> torch.Tensor:
        assert self.scores is not None
        rows = torch.from_numpy(batch).to(self.device)
        scores, targets = self.scores.index_select(0, rows), self.targets.index_select(0, rows)
        # Added noise keeps the network from identifying a pixel by that pixel's own noise.
        mean, outputs, divergence = self._pass(
            scores + _DENOISING_NOISE * self.noise * self._normal(scores)
        )
        misfit = 0.5 * denoising.scale**2 * _squared_distance(outputs, targets)
        drift = _squared_distance(mean, scores[:, : mean.shape[1]])
        guidance = _DENOISING_ANCHOR * drift + _DENOISING_COHESION * _apart(mean)
        return misfit + _DENOISING_PRIOR * divergence + guidance

    def _pass(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The posterior's mean, what a draw from it decodes to, and its distance from the prior."""
        mean, log_variance = self.encoder(inputs).chunk(2, dim=1)
        if self.settings.likelihood != "bernoulli":
            log_variance = log_variance + _START_LOG_VARIANCE
        log_variance = log_variance.clamp(max=10)
        outputs = self.decoder(mean + (0.5 * log_variance).exp() * self._normal(mean))
        divergence = 0.5 * (mean.square() + log_variance.exp() - log_variance - 1).sum(1).mean()
        return mean, outputs, divergence

    def _rows(self, batch: np.ndarray) -> torch.Tensor:
        rows = self.data.X[self.data.rows[batch]]
        if self.settings.likelihood == "bernoulli" and not 0 <= rows.min() <= rows.max() <= 1:
            raise InputError(
                'The Bernoulli likelihood needs values from 0 to 1. Use transform="logistic".'
            )
        return self._tensor(rows)

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.asarray(values, np.float32)).to(self.device)

    def _normal(self, like: torch.Tensor) -> torch.Tensor:
        return torch.randn(like.shape, generator=self.generator).to(self.device)


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
