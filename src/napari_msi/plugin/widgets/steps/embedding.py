"""The embedding panel."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import ComboBox
from napari.components import ViewerModel
from skimage.measure import points_in_poly

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.base.typed import parse_widths
from napari_msi.core.data.features.features import Features, pixels_in
from napari_msi.plugin import layers, scene
from napari_msi.plugin.layers import Maps, Masks, Source
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.plot import Plot
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.preview import Preview
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.scatter import Scatter
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Embedding

_METHOD_TITLES = {"vae": "VAE", "pca": "PCA", "vae-paper": "VAE as published (hours)"}

_Prepared = tuple[Maps, pd.DataFrame]


class TrainingPreview(Preview):
    """A VAE also hands over its loss curve."""

    def __init__(self, panel: EmbeddingPanel) -> None:
        super().__init__(panel.viewer)
        self._panel, self.losses = panel, deque[np.ndarray](maxlen=1)

    def draw(self, source: Source) -> None:
        if self.losses:
            self._panel.draw_loss(self.losses.pop())
        super().draw(source)


class EmbeddingPanel(AnalysisPanel["Embedding", _Prepared]):
    kind = "Embedding"

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, preprocessing, "Embed", "Give similar spectra similar colours.")
        self.method = ComboBox(
            choices=[(_METHOD_TITLES[name], name) for name in defaults.METHODS],
            label="Method",
            tooltip="The VAE, a small neural network, tells more tissues apart. PCA is instant.",
        )
        self.transform = ComboBox(
            choices=[("to suit the method", None), *((name, name) for name in defaults.TRANSFORMS)],
            label="Transform",
            tooltip="log keeps strong ions from drowning weak ones. logistic is the VAE paper's.",
        )
        self.denoise = parts.noise_choice()
        self.components = parts.number(
            "Axes",
            "How many numbers sum up each spectrum. The first three become red, green and blue.",
            defaults.N_COMPONENTS,
            64,
            least=1,
        )
        self.epochs = parts.number(
            "Epochs",
            "How many times the network goes through the pixels.",
            0,
            10_000,
            zero="automatic",
        )
        self.hidden = parts.line_edit(
            "Layer widths", "For experts: the network's sizes, as in 128, 64.", "the method's own"
        )
        self.likelihood = ComboBox(
            choices=[
                ("the method's own", None),
                ("Gaussian", "gaussian"),
                ("Bernoulli", "bernoulli"),
            ],
            label="Likelihood",
            tooltip="For experts: the kind of noise that the network expects.",
        )
        self.apply_button = parts.button(
            "Apply the last model",
            "Use its m/z axis and colours here, without refitting.",
            self.apply,
        )
        self.loss = Plot(self.viewer, "training step", "error", 110)
        self.drivers = Table(
            "The ions that follow each axis. Click one to see its image.", ions="The axes' ions"
        )
        self.drivers.ion_chosen.connect(self.show_ion)
        options = [
            self.transform,
            self.denoise,
            self.components,
            self.epochs,
            self.hidden,
            self.likelihood,
            self.seed,
        ]
        self.scatter = Scatter(viewer)
        self.scatter.lassoed.connect(self._lasso)
        self.axes = parts.Choice(
            "The two axes to plot. Axis 1 is red, 2 green and 3 blue.", self._draw_scatter
        )
        self.details = parts.tabs({"Scatter": [self.axes, self.scatter], "Ions": [self.drivers]})
        self.lay_out_analysis(
            [self.method],
            [self.limit_field(), *options],
            self.apply_button,
            self.details,
            self.loss,
        )
        self.source.currentIndexChanged.connect(self._offer_apply)
        self.status.ended.connect(self.remove_preview)

    def options(self) -> Callable[[], Options]:
        """Gives the keywords of `embed`. Call it on a worker: it loads libraries."""
        method, n_axes, seed = self.method.value, self.components.value, self.seed.value
        transform, denoise = self.transform.value, self.denoise.value
        vae = {
            "epochs": self.epochs.value or None,
            "hidden": parse_widths(self.hidden.value),
            "likelihood": self.likelihood.value,
        }

        def keywords() -> Options:
            from napari_msi.core.analysis.embedding.verb import make_model, transform_for

            model = make_model(method, n_axes, seed, **vae)
            return {
                "model": model,
                "transform": transform or transform_for(model),
                "denoise": denoise,
            }

        return keywords

    def run(self) -> None:
        options, source, preview = self.options(), self.source.result, TrainingPreview(self)
        on_loss = preview.losses.append

        def embed(features: Features, progress: Progress) -> Embedding:
            with preview.listening():
                return msi.embed(features, **options(), progress=progress, on_loss=on_loss)

        self.analyse(embed, lambda: preview.draw(source))

    def apply(self) -> None:
        embedding, source = self.current, self.source.result
        mask = self.preprocessing.mask_chooser()(source)
        self.start(lambda progress: embedding.apply(source, mask=mask, progress=progress), source)

    def recall(self, given: Options) -> None:
        from napari_msi.core.analysis.embedding.verb import make_model, transform_for

        is_paper = given["model"] == "VAE" and not given.get("guided", True)
        self.method.value = "pca" if given["model"] == "PCA" else "vae-paper" if is_paper else "vae"
        self.components.value = self.current.scores.shape[1]
        # Defaults are left blank, or they would carry over to the next method that is chosen.
        model = make_model(self.method.value, self.components.value, 0)
        usual = model.get_params() | {
            "transform": transform_for(model),
            "denoise": self.method.value == "vae",
        }
        usual["hidden"] = list(usual.get("hidden") or ())
        own = {key: value for key, value in given.items() if value != usual.get(key)}
        self.transform.value, self.likelihood.value = own.get("transform"), own.get("likelihood")
        self.denoise.value, self.epochs.value = own.get("denoise"), own.get("epochs") or 0
        self.hidden.value = ", ".join(map(str, own.get("hidden") or ()))

    def prepare(self, result: Embedding, progress: Progress) -> _Prepared:
        return layers.result_layers(result), result.drivers(fold_isotopes=True)

    def present(self, prepared: _Prepared) -> Drawing:
        maps, drivers = prepared
        self.drivers.show_frame(drivers.drop(columns="isotope_of"))
        self.draw_loss(getattr(self.current.model, "loss_curve_", None))
        self.axes.clear()
        n_axes = min(self.current.scores.shape[1], 3)
        for pair in list(itertools.combinations(range(n_axes), 2)) or [(0, 0)]:
            self.axes.addItem(f"Axis {pair[0] + 1} across, axis {pair[1] + 1} up", pair)
        self.details.show()
        self._draw_scatter()
        self._offer_apply()
        yield
        yield from self.add_layers(maps)
        return self.current.summary()

    def light(self, source: object, masks: Masks) -> None:
        """Light up the points of an area, if it lies on the embedded data."""
        if self.result is not None and source is self.origin:
            inside = pixels_in(self.current.features, masks)
            self.scatter.light(inside)
            self.scatter.forget_lasso()
            if not self.status.is_busy:
                self.status.say(
                    f"Highlighted: the {inside.sum():,} pixels chosen in Regions or Areas."
                )

    def _draw_scatter(self) -> None:
        self.scatter.draw_embedding(self.current, self.axes.currentData())

    def _lasso(self, outline: np.ndarray) -> None:
        points, features, origin = self.scatter.positions, self.current.features, self.origin

        def select(_: Progress) -> tuple[np.ndarray, layers.LayerData]:
            inside = points_in_poly(points, outline)
            return inside, layers.selection_layer(features, inside, "Lasso")

        def done(found: tuple[np.ndarray, layers.LayerData]) -> Drawing:
            self.scatter.light(found[0])
            yield from scene.showing(self.viewer, found[1], origin, "overlay")
            return f"{found[0].sum():,} pixels. Areas gives their ions, or makes them a mask."

        if not self.status.is_busy:
            self.status.run(select, done)

    def draw_loss(self, losses: np.ndarray | None) -> None:
        if losses is None:
            self.loss.hide()
        else:
            self.loss.draw(np.arange(len(losses)), losses)

    def _offer_apply(self) -> None:
        self.apply_button.setVisible(self.has_other_data)
