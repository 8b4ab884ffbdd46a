"""A variational autoencoder for spectra."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Sequence
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from napari_msi.core.base import defaults, side
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, require_choice, require_count, require_positive
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.networks import Layers, run_layers
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import InvertibleReducer, decoder, encoder, placer
from napari_msi.core.methods.rows import LazyRows, Rows, Samples, checked_rows, map_rows
from napari_msi.core.methods.vae.targets import denoising_targets
from napari_msi.core.methods.vae.task import TrainingSet, count_steps

_TRAINING_ROWS = 30_000
_TRAINING_VALUES = 200_000_000  # fewer rows of whole spectra, or reading them outlasts the training
_STEP_OVERHEAD = 25e6  # what any step costs, roughly, in weights × rows


class VAE(InvertibleReducer):
    """A variational autoencoder, after Inglese et al., "Variational autoencoders for tissue
    heterogeneity exploration from (almost) no preprocessed mass spectrometry imaging data".

    `transform` gives the mean of each row's posterior.

    `VAE.paper()` is the published model. The defaults depart from it, to fit in seconds:

    - The network sees 64 principal components of up to 30,000 evenly spread rows, and is small.
    - Its likelihood is Gaussian, with the variance of its own residuals. An unscaled squared
      error would let the latent space collapse.
    - It is `guided`. A plain VAE spends its latent space on noise, which speckles the picture.
      So the prior's weight is lowered, inputs get extra noise, each latent axis is drawn towards
      the matching principal component, and similar spectra are drawn together. Pixel positions
      play no part.

    `embed` knows the pixels' positions, and so their noise. It then replaces the principal
    components by the axes of the signal, and trains the network to predict each pixel's like
    neighbours. `transform` still reads one row alone.

    Parameters
    ----------
    n_components
        The size of the latent space.
    hidden
        The encoder's layer widths. The decoder mirrors them.
    likelihood
        "gaussian", or "bernoulli" for values from 0 to 1.
    epochs
        Passes over the training rows. None trains until the loss levels off where `embed` knows
        the noise, and otherwise for 1,200 steps, or fewer for a tiny table.
    n_pcs
        Principal components to reduce the input to. None trains on all columns and rows.
    guided
        Use the guidance described above.
    activation
        "relu" or "elu".
    batch_size
        Rows in each training step.
    learning_rate
        Adam's largest step size.
    anneal
        Warm the learning rate up, then lower it to zero.
    device
        "auto" takes CUDA or MPS where present, for a network large enough to gain by it.
    random_state
        The same seed gives the same result. None draws a seed.

    Attributes
    ----------
    loss_curve_
        The loss at each training step.

    See Also
    --------
    embed

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> X = np.random.default_rng(0).exponential(size=(200, 5))
    >>> msi.VAE(2, epochs=2, random_state=0).fit_transform(X).shape
    (200, 2)
    """

    def __init__(
        self,
        n_components: int = defaults.N_COMPONENTS,
        *,
        hidden: Sequence[int] = (128, 128),
        likelihood: str = "gaussian",
        epochs: int | None = None,
        n_pcs: int | None = 64,
        guided: bool = True,
        activation: str = "relu",
        batch_size: int = 256,
        learning_rate: float = 0.015,
        anneal: bool = True,
        device: str = "auto",
        random_state: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.hidden = hidden
        self.likelihood = likelihood
        self.epochs = epochs
        self.n_pcs = n_pcs
        self.guided = guided
        self.activation = activation
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.anneal = anneal
        self.device = device
        self.random_state = random_state

    @classmethod
    def paper(cls, **changes: object) -> VAE:
        """The published network, for `transform="logistic"`. It needs hours without a GPU.

        Parameters
        ----------
        changes
            Parameters that are to differ from the paper's.

        Returns
        -------
        VAE
            An unfitted model.
        """
        published = cls(
            hidden=(5000, 2000, 500, 50, 10),
            likelihood="bernoulli",
            epochs=30,
            n_pcs=None,
            guided=False,
            activation="elu",
            batch_size=256,
            learning_rate=1e-4,
            anneal=False,
        )
        return published.set_params(**changes)

    def fit(
        self,
        X: Samples,
        y: ArrayLike | None = None,
        *,
        progress: ProgressCallback | None = None,
        on_loss: Callable[[np.ndarray], object] | None = None,
    ) -> VAE:
        """Train the network.

        Parameters
        ----------
        X
            Samples × columns.
        y
            Ignored.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.
        on_loss
            Called now and then with the loss curve so far.

        Returns
        -------
        VAE
            The fitted model itself.
        """
        self._fit(X, Progress(progress), on_loss)
        return self

    def _fit(
        self, X: Samples, report: Progress, on_loss: Callable[[np.ndarray], object] | None = None
    ) -> None:
        from napari_msi.core.methods.vae.training import train

        X = checked_rows(self, X, reset=True)
        self._check_parameters()
        rows, scores = np.arange(len(X)), None
        self.pca_, self.scale_ = None, 1.0
        if self.n_pcs is not None or self.guided:
            if self.n_pcs is not None:
                rows = spread_sample(len(X), _count_training_rows(*X.shape))
            seen = LazyRows(X, chosen=rows)
            pca = PCA(min(self.n_pcs or 64, *seen.shape)).fit(seen, progress=report.part(0, 0.1))
            scale = float(np.sqrt(pca.explained_variance_[:3].mean())) or 1.0
            scores = map_rows(encoder(pca), seen, None, report.part(0.1, 0.2), "Projecting") / scale
            if self.n_pcs is not None:
                self.pca_, self.scale_ = pca, scale
        seed, shortcuts = as_seed(self.random_state), self._shortcuts(*X.shape)
        self.encoder_, self.decoder_, self.loss_curve_ = train(
            self, TrainingSet(X, rows, scores), seed, report.part(0.2, 1), on_loss, shortcuts
        )

    def _fit_signal(
        self,
        X: Rows,
        signal: Signal,
        progress: Progress,
        on_loss: Callable[[np.ndarray], object] | None,
        on_encoder: Callable[[Layers], object] | None,
    ) -> None:
        X = checked_rows(self, X, reset=True)
        self._check_parameters()
        # With more axes the network could identify each pixel, and overfit to its neighbours.
        self.pca_ = signal.reducer(min(self.n_pcs or 0, max(signal.n_useful, signal.n_axes)))
        n_inputs = len(self.pca_.components_)
        n_axes = min(self.n_components, signal.n_axes, n_inputs)
        narrow = SimpleNamespace(**self.get_params() | {"n_components": n_axes})
        denoising = denoising_targets(signal, n_inputs, n_axes, progress.part(0, 0.1))
        self.scale_ = denoising.scale
        data = TrainingSet(
            X[:1], signal.rows, signal.scores[:, :n_inputs] / denoising.scale, denoising
        )
        seed, shortcuts = as_seed(self.random_state), self._shortcuts(*X.shape)
        if (
            shortcuts or on_loss or on_encoder
        ):  # another process cannot call back, and would warn late
            from napari_msi.core.methods.vae.training import train

            found = train(narrow, data, seed, progress.part(0.1, 1), on_loss, shortcuts, on_encoder)
        else:
            function, report = f"{side.TRAINING}:train", progress.part(0.1, 1)
            stage = "Training the VAE"
            found = side.start(function, narrow, data, seed, progress=report, stage=stage)()
        self.encoder_, self.decoder_, self.loss_curve_ = found
        # An axis for which there is no signal is always 0.
        spare, (weights, biases) = (0, self.n_components - n_axes), self.encoder_[-1]
        self.encoder_[-1] = (
            np.pad(weights[:n_axes], (spare, (0, 0))),
            np.pad(biases[:n_axes], spare),
        )
        self.decoder_[0] = np.pad(self.decoder_[0][0], ((0, 0), spare)), self.decoder_[0][1]

    def _shortcuts(self, n_rows: int, n_columns: int) -> list[str]:
        """The defaults that would each save much of the training, the greatest saving first."""
        default, work = VAE(), self._work(n_rows, n_columns)
        if work < 2 * default._work(n_rows, n_columns):
            return []
        left = {}
        for name in ("epochs", "hidden", "n_pcs", "likelihood", "batch_size"):
            other = copy.copy(self)
            setattr(other, name, value := getattr(default, name))
            left[f"{name}={value!r}"] = other._work(n_rows, n_columns) / work
        return sorted((change for change in left if left[change] < 0.75), key=left.__getitem__)

    def _work(self, n_rows: int, n_columns: int) -> float:
        n_inputs = min(self.n_pcs or n_columns, n_columns)
        n_outputs = n_columns if self.likelihood == "bernoulli" else n_inputs
        widths = [n_inputs, *self.hidden, self.n_components, *list(self.hidden)[::-1], n_outputs]
        n_weights = sum(int(a) * int(b) for a, b in itertools.pairwise(widths))
        n_rows = n_rows if self.n_pcs is None else _count_training_rows(n_rows, n_columns)
        step = _STEP_OVERHEAD + n_weights * min(self.batch_size, n_rows)
        return count_steps(self, n_rows) * step

    @property
    def _n_features_out(self) -> int:
        return self.decoder_[0][0].shape[1]

    def _encode(self, rows: np.ndarray) -> np.ndarray:
        inputs = network_inputs(self, rows)
        return run_layers(self.encoder_, inputs, self.activation)[:, : self._n_features_out]

    def _decode(self, scores: np.ndarray) -> np.ndarray:
        outputs = run_layers(self.decoder_, scores, self.activation)
        if self.likelihood == "bernoulli":
            return expit(outputs)
        return outputs if self.pca_ is None else decoder(self.pca_)(outputs * self.scale_)

    def _place(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.pca_ is None or self.pca_.filters_ is not None or self.likelihood == "bernoulli":
            return super()._place(rows)
        # What the components miss is at right angles to what the network misses of them.
        inputs, outside = placer(self.pca_)(rows)
        scores = run_layers(self.encoder_, inputs / self.scale_, self.activation)
        scores = scores[:, : self._n_features_out]
        missed = run_layers(self.decoder_, scores, self.activation) * self.scale_ - inputs
        return scores, outside + np.vecdot(missed, missed)

    def _check_parameters(self) -> None:
        require_count("n_components", self.n_components)
        require_count("batch_size", self.batch_size, 2)
        require_positive("learning_rate", self.learning_rate)
        require_choice("likelihood", self.likelihood, ("gaussian", "bernoulli"))
        require_choice("activation", self.activation, ("relu", "elu"))
        if not np.iterable(self.hidden):
            raise InputError(
                f"hidden is {self.hidden!r}. Give the layers' widths, as in (128, 64)."
            )
        for width in self.hidden:
            require_count("A hidden width", width)
        for name in ("epochs", "n_pcs"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name))


def _count_training_rows(n_rows: int, n_columns: int) -> int:
    return min(n_rows, _TRAINING_ROWS, max(_TRAINING_VALUES // n_columns, _TRAINING_ROWS // 3))


def can_learn_signal(model: VAE) -> bool:
    return bool(model.guided and model.n_pcs is not None and model.likelihood == "gaussian")


def fit_to_signal(
    model: VAE,
    rows: Rows,
    signal: Signal,
    progress: Progress,
    on_loss: Callable[[np.ndarray], object] | None,
    on_encoder: Callable[[Layers], object] | None,
) -> None:
    model._fit_signal(rows, signal, progress, on_loss, on_encoder)


def network_inputs(model: VAE, rows: np.ndarray) -> np.ndarray:
    return rows if model.pca_ is None else encoder(model.pca_)(rows) / model.scale_
