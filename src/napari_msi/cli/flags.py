"""The flags that several commands share, and how they map to the core's options."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import listed, require_choice
from napari_msi.core.base.provenance import Options
from napari_msi.core.base.typed import parse_widths
from napari_msi.core.data.options import FeatureOptions, regular_axis

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from napari_msi.core.analysis.kinds import Result

File = Annotated[
    Path,
    typer.Argument(
        help="An .imzML file, a Bruker .d folder, an Analyze or HDI export, or a peak table.",
        show_default=False,
    ),
]
Out = Annotated[Path, typer.Option(help="The folder for the results.", show_default=False)]
Partial = Annotated[bool, typer.Option("--partial", help="Salvage a file that was cut short.")]
Profile = Annotated[bool, typer.Option("--profile", help="Read a Bruker TSF run's profiles.")]
MsLevel = Annotated[
    int | None, typer.Option(min=1, help="The scans to use. By default, the lowest MS level.")
]
Positions = Annotated[
    Path | None, typer.Option(help="The x and y of a peak table's spots, if it has none.")
]
Recalibrate = Annotated[bool, typer.Option(help="Correct mass drift where the check finds it.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")]


def _flag(panel: str, text: str, *names: str, **options: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **options)


_pre = functools.partial(_flag, "Preprocessing")
_more = functools.partial(_flag, "Sources and trajectory")
_names = functools.partial(_flag, "Names")
_samples = functools.partial(_flag, "Samples")
Annotate = Annotated[bool, _names("Also give the ions putative names.", "--annotate")]
_model = functools.partial(_flag, "Embedding and regions")


@dataclass(frozen=True)
class Preprocessing:
    normalize: Annotated[str, _pre("auto, tic, rms, median, none, or a standard's m/z.")] = str(
        FeatureOptions.normalize
    )
    mask: Annotated[str | None, _pre("tissue to leave the background out, or none.")] = None
    mz_range: Annotated[tuple[float, float] | None, _pre("The lowest and highest m/z.")] = None
    ppm: Annotated[float | None, _pre("The tolerance in ppm. By default, from the data.")] = None
    da: Annotated[float | None, _pre("The tolerance in Da.")] = None
    snr: Annotated[float, _pre("How far a profile peak must rise above the noise.")] = (
        FeatureOptions.snr
    )
    min_frequency: Annotated[float, _pre("The share of pixels in which a rare ion must show.")] = (
        FeatureOptions.min_frequency
    )
    baseline: Annotated[
        bool | None, _pre("Remove the profiles' baseline. By default, if it is high.")
    ] = FeatureOptions.baseline
    smooth: Annotated[bool, _pre("Smooth the profiles.", "--smooth")] = FeatureOptions.smooth
    spectra: Annotated[
        str | None, _pre("profile, centroid or table. By default, judged from the data.")
    ] = None
    side_lobes: Annotated[bool, _pre("Keep the side lobes of FT peaks.", "--side-lobes")] = (
        FeatureOptions.side_lobes
    )
    drop_uninformative: Annotated[
        bool, _pre("Leave out the ions that are noise or matrix.", "--drop-uninformative")
    ] = FeatureOptions.drop_uninformative
    sum_mobility: Annotated[
        bool, _pre("Sum over ion mobility, so that isomers are one feature.", "--sum-mobility")
    ] = FeatureOptions.sum_mobility
    peaks: Annotated[
        str | None, _pre("Use these m/z values, as in 885.55,834.53, or a file of them.")
    ] = None
    axis: Annotated[
        tuple[float, float, float] | None, _pre("Use an m/z grid: first, last, step.")
    ] = None

    @property
    def are_usual(self) -> bool:
        return self in (Preprocessing(), Preprocessing(normalize="tic"))

    def options(self, source: msi.Section | msi.Study, default_mask: str = "none") -> Options:
        """The keywords of `extract_features` for a section or a study."""
        mask, normalize = (self.mask or default_mask).lower(), self.normalize.lower()
        require_choice("--mask", mask, ("tissue", "none"))
        is_mz = re.fullmatch(r"\d+([.,]\d*)?", normalize)
        if not is_mz:
            require_choice(
                "--normalize",
                normalize,
                [str(n).lower() for n in ("auto", *defaults.NORMALIZATIONS)],
            )
        if self.spectra is not None:
            require_choice("--spectra", self.spectra.lower(), defaults.SPECTRUM_KINDS)
        return dataclasses.asdict(self) | {
            "spectra": self.spectra and self.spectra.lower(),
            "normalize": float(normalize.replace(",", "."))
            if is_mz
            else {"none": None}.get(normalize, normalize),
            "mask": None if mask == "none" else mask,
            "peaks": None if self.peaks is None else _mz_values(self.peaks, source),
            "axis": self.axis and regular_axis(*self.axis),
        }


@dataclass(frozen=True)
class Modelling:
    method: Annotated[str, _model("vae, pca, or vae-paper for the published network.")] = (
        defaults.METHODS[0]
    )
    transform: Annotated[str | None, _model("log (the default), logistic or none.")] = None
    denoise: Annotated[
        bool | None,
        _model(
            "Weigh the noise, in sources and trajectory too. On, but for PCA and the paper's VAE.",
            "--denoise/--no-denoise",
            show_default=False,
        ),
    ] = None
    components: Annotated[int, _model("The number of latent axes.", min=1)] = defaults.N_COMPONENTS
    epochs: Annotated[int | None, _model("The VAE's passes over the pixels.", min=1)] = None
    hidden: Annotated[str | None, _model("The VAE's layer widths, as in 128,64.")] = None
    likelihood: Annotated[str | None, _model("The VAE's: gaussian or bernoulli.")] = None
    clusters: Annotated[int | None, _model("The number of regions. By default, chosen.", min=1)] = (
        None
    )
    basis: Annotated[
        str | None,
        _model(
            "Find the regions in all ions (the default), or in the embedding's axes.",
            metavar="ions|embedding",
        ),
    ] = None
    smoothing: Annotated[float, _model("Scales the learnt smoothing; 0 for none.", min=0)] = (
        defaults.SMOOTHING
    )

    sources: Annotated[
        str | None, _more("Also separate this many ICA sources; auto chooses.", metavar="N|auto")
    ] = None
    trajectory: Annotated[bool, _more("Also trace an NLPCA trajectory.", "--trajectory")] = False
    circular: Annotated[bool, _more("Make the trajectory a closed curve.", "--circular")] = False
    zeros_missing: Annotated[
        bool, _more("In the trajectory, undetected peaks are missing.", "--zeros-missing")
    ] = False

    def options(self, seed: int) -> Options:
        """The keywords of `analyze` for the embedding and the regions."""
        from napari_msi.core.analysis.embedding.verb import make_model, transform_for

        vae = {
            "epochs": self.epochs,
            "hidden": parse_widths(self.hidden),
            "likelihood": self.likelihood,
        }
        model = make_model(self.method.lower(), self.components, seed, **vae)
        transform = self.transform or transform_for(model)
        require_choice("--transform", transform, defaults.TRANSFORMS)
        require_choice("--basis", (self.basis or "ions").lower(), defaults.BASES)
        self.source_count()  # so that a bad value is refused before the work starts
        return {"model": model, "transform": transform, "denoise": self.denoise} | {
            "n_clusters": self.clusters,
            "basis": self.basis and self.basis.lower(),
            "smoothing": self.smoothing,
            "random_state": seed,
        }

    def source_count(self) -> int | None:
        text = str(self.sources or "auto").lower()
        if text != "auto" and not (text.isdecimal() and int(text)):
            raise typer.BadParameter(f"--sources is {text!r}. Give a number from 1, or auto.")
        return None if text == "auto" else int(text)


@dataclass(frozen=True)
class Naming:
    database: Annotated[
        Path | None, _names("Your table, SDF or XML file. By default, our list.")
    ] = None
    adducts: Annotated[str | None, _names("As in +H,[2M+H]+. By default, the polarity's.")] = None
    polarity: Annotated[str | None, _names("positive or negative, if the file lacks it.")] = None
    fdr: Annotated[float, _names("The share of wrong names to accept.")] = defaults.FDR
    resolving_power: Annotated[float | None, _names("By default, from the data.")] = None
    sets: Annotated[
        str | None,
        _names("Test the sets in this GMT file or table, or our own.", metavar="FILE|default"),
    ] = None

    def __post_init__(self) -> None:
        if self.sets not in (None, "default") and not Path(str(self.sets)).is_file():
            raise msi.InputError(
                f"--sets {self.sets} does not exist. Check the path, or give default."
            )

    def options(self) -> Options:
        """The keywords of `annotate`."""
        given = {name: value for name, value in vars(self).items() if name != "sets"}
        return given | {"polarity": self.polarity and self.polarity.lower()}

    def with_sets(self, results: Mapping[str, Result]) -> Mapping[str, Result | pd.DataFrame]:
        """The results, and the sets' tests against the comparison, or else against the regions."""
        names = next((one for one in results.values() if isinstance(one, msi.Annotation)), None)
        kinds = msi.Comparison, msi.Biomarkers, msi.Regions, msi.Sources
        ranking = next((one for k in kinds for one in results.values() if isinstance(one, k)), None)
        if self.sets is None or names is None:
            return results
        if ranking is None:
            raise msi.InputError("--sets has no ranking to test. Give it to analyze or to compare.")
        own = None if self.sets == "default" else self.sets
        return {**results, "sets": names.by_set(ranking, own)}

    def option(self, is_wanted: bool) -> Options | bool:
        """The keyword `annotate` of `analyze`. Any of these flags asks for names too."""
        return self.options() if is_wanted or self != Naming() else False


@dataclass(frozen=True)
class Splitting:
    samples: Annotated[
        str | None,
        _samples("Split a slide by its pieces of tissue, or by a column.", metavar="pieces|COLUMN"),
    ] = None
    sample_design: Annotated[
        Path | None, _samples("A table with a row for each sample of the slide.", "--design")
    ] = None
    pixel_size: Annotated[float | None, _samples("The slide's, in µm, in place of the file's.")] = (
        None
    )
    without: Annotated[list[str] | None, _samples("A section to leave out. Repeat for more.")] = (
        None
    )

    def open(self, file: Path, **options: Any) -> msi.Section | msi.Study:
        """A design as a study. A slide is split if any flag is about its samples."""
        from napari_msi.core.pipeline import columns_of, open_data

        source = open_data(file, pixel_size=self.pixel_size, **options)
        if not isinstance(source, msi.Section):
            if isinstance(source, msi.Features) or self != Splitting(without=self.without):
                raise msi.InputError(
                    f"{file} is no slide. Give a run, or leave out --samples, --design and "
                    "--pixel-size."
                )
        elif self != Splitting(pixel_size=self.pixel_size):
            is_pieces = self.samples == "pieces" and "pieces" not in columns_of(source)
            source = msi.split_section(
                source, None if is_pieces else self.samples, self.sample_design
            )
            typer.echo(f"Samples: {listed(source.sections, 12)}.")
        return (
            source.without(*self.without)
            if isinstance(source, msi.Study) and self.without
            else source
        )


def _mz_values(text: str, source: msi.Section | msi.Study) -> ArrayLike:
    from napari_msi.core.data.extraction.typed_mz import typed_mz

    if not os.path.isfile(text):  # noqa: PTH113  (Path raises on a list too long for a name)
        return typed_mz("--peaks", text, source)
    from napari_msi.core.data.tables import read_mz_list

    return read_mz_list(text)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a command's dataclass parameters as a flag of its own."""
    hints, parameters, groups = get_type_hints(command, include_extras=True), [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        if hints[name] not in (Preprocessing, Modelling, Naming, Splitting):
            parameters.append(
                parameter.replace(annotation=hints[name], kind=parameter.KEYWORD_ONLY)
            )
            continue
        groups[name] = hints[name]
        types = get_type_hints(hints[name], include_extras=True)
        parameters += [
            inspect.Parameter(
                f.name, parameter.KEYWORD_ONLY, default=f.default, annotation=types[f.name]
            )
            for f in dataclasses.fields(hints[name])
        ]

    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run
