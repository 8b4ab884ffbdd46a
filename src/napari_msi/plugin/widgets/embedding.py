"""The embedding panel."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import ComboBox, LineEdit

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.typed import parse_widths
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.panel import OPEN_A_FILE, Panel, seed_field
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.components import ViewerModel

_METHOD_TITLES = {"vae": "VAE", "pca": "PCA", "vae-paper": "VAE as published (hours)"}


class EmbeddingPanel(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.source = parts.LayerChoice.of_results(
            self.viewer, "Section", tooltip="The section to embed."
        )
        self.method = ComboBox(
            choices=[(_METHOD_TITLES[name], name) for name in defaults.METHODS],
            label="Method",
            tooltip="The VAE separates more kinds of tissue. PCA is linear and instant.",
        )
        self.transform = ComboBox(
            choices=[("to suit the method", ""), *((name, name) for name in defaults.TRANSFORMS)],
            label="Transform",
            tooltip="log keeps strong ions from drowning weak ones. logistic is the VAE paper's.",
        )
        self.components = parts.number(
            "Latent axes",
            "The first three become red, green and blue.",
            defaults.N_COMPONENTS,
            64,
            least=1,
        )
        self.epochs = parts.number(
            "Epochs", "The VAE's passes over the pixels.", 0, 10_000, zero="automatic"
        )
        self.hidden = LineEdit(
            label="Layer widths", tooltip="The VAE's hidden layers, as in 128, 64."
        )
        self.hidden.native.setPlaceholderText("the method's own")
        self.likelihood = ComboBox(
            choices=[
                ("the method's own", ""),
                ("Gaussian", "gaussian"),
                ("Bernoulli", "bernoulli"),
            ],
            label="Likelihood",
            tooltip="How the VAE scores its reconstruction of a spectrum.",
        )
        self.seed = seed_field()
        self.preprocessing = PreprocessingForm()
        self.run_button = parts.button(
            "Embed", "Give like spectra like colours.", self.status.guarded(self.run)
        )
        self.apply_button = parts.button(
            "Apply to this section",
            "Use the last model and its colours, without refitting.",
            self.apply,
        )
        self.apply_button.hide()
        self.loss = Plot(self.viewer, "training step", "loss", 110)
        self.drivers = Table("The ions that follow each axis. Click one to see its image.")
        self.drivers.ion_chosen.connect(self._show_ion)
        self._shown: tuple[Any, object] | None = None  # the last embedding and its source
        model = (
            self.transform,
            self.components,
            self.epochs,
            self.hidden,
            self.likelihood,
            self.seed,
        )
        self.lay_out(
            parts.form(("Section", self.source), self.method),
            parts.folded("Preprocessing", self.preprocessing),
            parts.folded("Model options", parts.form(*model)),
            parts.row(self.run_button, self.apply_button),
            self.status,
            self.loss,
            self.drivers,
        )
        self.needs(self.source, OPEN_A_FILE, self.run_button, self.apply_button)
        self.source.currentIndexChanged.connect(self._offer_apply)

    def run(self) -> None:
        source = self._source()
        extract = self.preprocessing.extractor(source)
        method, n_axes, seed = self.method.value, self.components.value, self.seed.value
        transform, losses = self.transform.value, deque[np.ndarray](maxlen=1)
        vae = {
            "epochs": self.epochs.value or None,
            "hidden": parse_widths(self.hidden.value),
            "likelihood": self.likelihood.value or None,
        }

        def work(progress: Progress) -> Any:
            features = extract(progress.part(0, 0.25))
            from napari_msi.core.analysis.embedding import make_model, transform_for

            model = make_model(method, n_axes, seed, **vae)
            return msi.embed(
                features,
                model,
                transform=transform or transform_for(model),
                progress=progress.part(0.25, 1),
                on_loss=losses.append,
            )

        self._embed(source, work, lambda: self._draw_loss(losses.pop()) if losses else None)

    def apply(self) -> None:
        assert self._shown is not None
        embedding, source = self._shown[0], self._source()
        mask = "tissue" if self.preprocessing.tissue_only.value else None
        self._embed(source, lambda progress: embedding.apply(source, mask=mask, progress=progress))

    def _source(self) -> Any:
        assert self.source.layer is not None
        return scene.result_of(self.source.layer)

    def _embed(
        self,
        source: object,
        fit: Callable[[Progress], Any],
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        def work(progress: Progress) -> Any:
            embedding = fit(progress)
            return (
                embedding,
                layers.embedding_layer(embedding),
                embedding.drivers(fold_isotopes=True),
            )

        def done(found: Any) -> str:
            embedding, data, drivers = found
            scene.add(self.viewer, data, source)
            self._shown = embedding, source
            self.drivers.show_frame(drivers.drop(columns="isotope_of"))
            self._draw_loss(getattr(embedding.model, "loss_curve_", None))
            self._offer_apply()
            return embedding.summary()

        self.status.run(work, done, meanwhile)

    def _draw_loss(self, losses: np.ndarray | None) -> None:
        if losses is None:
            self.loss.hide()
        else:
            self.loss.draw(np.arange(len(losses)), losses)

    def _offer_apply(self, _: object = None) -> None:
        is_other = self._shown and self.source.layer and self._shown[1] is not self._source()
        self.apply_button.setVisible(bool(is_other))

    def _show_ion(self, mz: float) -> None:
        assert self._shown is not None
        self.show_feature(self._shown[0].features, mz, self._shown[1])
