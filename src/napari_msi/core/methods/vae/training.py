"""Training a `VAE`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.parallel import steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.networks import Array, Layers
from napari_msi.core.methods.vae import losses
from napari_msi.core.methods.vae.neighbours import similar_rows
from napari_msi.core.methods.vae.perceptron import Backend, Perceptron, count_weights
from napari_msi.core.methods.vae.schedule import Schedule, UntilLevel
from napari_msi.core.methods.vae.task import Settings, TrainingSet, count_steps

_LONG_FIT_SECONDS = 120
# Adam's, as in Kingma and Ba (2015). With a shorter memory it learns faster, but is noisier until
# the rate is annealed.
_USUAL_DECAYS, _SHORT_DECAYS = (0.9, 0.999), (0.8, 0.9)

# With denoising targets, the misfit is in units of the noise, and the input noise is a share of
# the data's own.
_DENOISING_PRIOR, _DENOISING_ANCHOR, _DENOISING_COHESION, _DENOISING_NOISE = 0.05, 1.0, 2.0, 0.5

# On a plain table the noise is unknown. The guidance's weights, against a likelihood of 64 inputs:
_PRIOR, _ANCHOR, _COHESION = 0.3, 1.5, 10.0
_INPUT_NOISE = 0.6  # as a multiple of the data's own
_START_LOG_VARIANCE = -4.0  # a posterior that starts narrow cannot collapse
_MOST_LOG_VARIANCE = 10.0


class _Guide:
    """Regularises the latent space towards the principal components and similar rows."""

    def __init__(self, scores: np.ndarray, n_components: int, progress: Progress) -> None:
        variance = scores.var(axis=0)
        # The last components are noise, if there are enough of them to tell.
        noise = np.median(variance) if len(variance) >= 32 else 0.5 * variance.min()
        self.input_noise = _INPUT_NOISE * math.sqrt(noise)
        anchors = self.anchors = np.zeros((len(scores), n_components), np.float32)
        leading = scores[:, :n_components]
        anchors[:, : leading.shape[1]] = leading / np.sqrt(variance[:n_components] + 1e-6)
        signal_share = np.maximum(1 - 1.5 * noise / (variance + 1e-12), 0)[:24]
        signal_share[:n_components] = np.maximum(signal_share[:n_components], 0.1)
        denoised = (scores[:, :24] * signal_share)[:, signal_share > 0]
        self.similar = similar_rows(denoised, progress)


def _paired(batch: np.ndarray, similar: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Half of a batch, followed by a similar row for each."""
    half = batch[: (len(batch) + 1) // 2]
    return np.concatenate([half, similar[half, rng.integers(similar.shape[1], size=len(half))]])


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
    n_steps = count_steps(settings, len(data.rows))
    is_open = data.denoising is not None and settings.anneal and not settings.epochs
    schedule = UntilLevel(n_steps) if is_open else Schedule(n_steps, settings.anneal)
    curve = np.zeros(n_steps)
    started = reported = time.perf_counter()
    has_warned = False
    progress(0, "Training the VAE")
    with steady_rounding(), np.errstate(all="ignore"):  # a loss that overflows is refused below
        for step, batch in enumerate(trainer.batches()):
            if step == schedule.n_steps:
                break
            share, n_steps = schedule.share(curve[:step]), schedule.n_steps
            curve[step] = trainer.step(batch, (step + 0.5) / n_steps, share)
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
                    on_loss(curve[: step + 1].copy())
                if on_encoder is not None:
                    on_encoder(trainer.encoder.layers())
    return trainer.encoder.layers(), trainer.decoder.layers(), curve[:n_steps]


class _Trainer:
    def __init__(
        self, settings: Settings, data: TrainingSet, seed: int, progress: Progress
    ) -> None:
        self.settings, self.data = settings, data
        self.rng, self.guide = np.random.default_rng(seed), None
        self.scores = data.scores if settings.n_pcs is not None else None
        if data.denoising is None and data.scores is not None and settings.guided:
            self.guide = _Guide(data.scores, settings.n_components, progress)
        n_inputs = data.X.shape[1] if self.scores is None else self.scores.shape[1]
        n_outputs = data.X.shape[1] if settings.likelihood == "bernoulli" else n_inputs
        hidden, latent = list(settings.hidden), settings.n_components
        shapes = [n_inputs, *hidden, 2 * latent], [latent, *hidden[::-1], n_outputs]
        self.backend = Backend(settings.device, sum(map(count_weights, shapes)))
        self.encoder, self.decoder = (
            Perceptron(widths, settings.activation, self.rng, self.backend) for widths in shapes
        )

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
        if not math.isfinite(loss := self.loss(batch, done)):
            raise InputError(
                "The VAE's loss is no longer a number. Lower learning_rate, or transform the "
                'intensities with transform="log".'
            )
        decays = _SHORT_DECAYS if self.settings.anneal else _USUAL_DECAYS
        for network in (self.encoder, self.decoder):
            network.descend(self.settings.learning_rate * share, decays)
        return loss

    def loss(self, batch: np.ndarray, done: float) -> float:
        """The batch's loss. Its gradient is left in the two networks."""
        xp, latent = self.backend.xp, self.settings.n_components
        inputs, targets = self._examples(batch)
        posterior = self.encoder.forward(self.backend.array(inputs))
        mean, log_variance = posterior[:, :latent], posterior[:, latent:]
        if self.settings.likelihood != "bernoulli":
            log_variance = log_variance + _START_LOG_VARIANCE
        log_variance = log_variance.clip(-math.inf, _MOST_LOG_VARIANCE)
        deviation = xp.exp(0.5 * log_variance)
        jitter = deviation * self.backend.array(self._normal(mean.shape))
        loss, slope = self._misfit(self.decoder.forward(mean + jitter), targets)
        at_draw = self.decoder.backward(slope, to_inputs=True)

        prior, anchor, cohesion, anchors = self._guidance(batch, done)
        divergence, at_mean, at_variance = losses.divergence(mean, log_variance, deviation**2)
        loss, at_mean = loss + prior * divergence, at_draw + prior * at_mean
        at_variance = 0.5 * at_draw * jitter + prior * at_variance
        at_variance *= log_variance < _MOST_LOG_VARIANCE
        if anchors is not None:
            drift = losses.squared_distance(mean, self.backend.array(anchors))
            for weight, (term, slope) in ((anchor, drift), (cohesion, losses.separation(xp, mean))):
                loss, at_mean = loss + weight * term, at_mean + weight * slope
        self.encoder.backward(xp.hstack([at_mean, at_variance]))
        return loss

    def _examples(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The network's inputs, and what it should give for them."""
        if self.scores is None:
            return (rows := self._rows(batch)), rows
        inputs = targets = self.scores[batch]
        if (denoising := self.data.denoising) is not None:
            # Added noise keeps the network from identifying a pixel by that pixel's own noise.
            noise = _DENOISING_NOISE * denoising.noise * self._normal(inputs.shape)
            return inputs + noise, denoising.targets[batch]
        if self.guide is not None:
            inputs = inputs + self.guide.input_noise * self._normal(inputs.shape)
        return inputs, self._rows(batch) if self.settings.likelihood == "bernoulli" else targets

    def _misfit(self, outputs: Array, wanted: np.ndarray) -> losses.Term:
        targets, weight = self.backend.array(wanted), 64 / wanted.shape[1] if self.guide else 1.0
        if (denoising := self.data.denoising) is not None:
            weight, (term, slope) = (
                denoising.scale**2 / 2,
                losses.squared_distance(outputs, targets),
            )
        elif self.settings.likelihood == "bernoulli":
            term, slope = losses.bernoulli(self.backend.xp, outputs, targets)
        else:
            term, slope = losses.gaussian(outputs, targets)
        return weight * term, weight * slope

    def _guidance(
        self, batch: np.ndarray, done: float
    ) -> tuple[float, float, float, np.ndarray | None]:
        """The weights of the prior, the anchors and the pairs' cohesion, and the anchors."""
        if self.data.denoising is not None and self.scores is not None:
            anchors = self.scores[batch, : self.settings.n_components]
            return _DENOISING_PRIOR, _DENOISING_ANCHOR, _DENOISING_COHESION, anchors
        if self.guide is None:
            return 1.0, 0.0, 0.0, None
        # A strong anchor early in training makes every seed converge to the same layout.
        anchor = _ANCHOR * (1 + 5 * max(1 - done / 0.3, 0))
        return _PRIOR, anchor, _COHESION, self.guide.anchors[batch]

    def _rows(self, batch: np.ndarray) -> np.ndarray:
        rows = self.data.X[self.data.rows[batch]]
        if self.settings.likelihood == "bernoulli" and not 0 <= rows.min() <= rows.max() <= 1:
            raise InputError(
                'The Bernoulli likelihood needs values from 0 to 1. Use transform="logistic".'
            )
        return rows

    def _normal(self, shape: Sequence[int]) -> np.ndarray:
        return self.rng.standard_normal(tuple(shape), np.float32)


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
