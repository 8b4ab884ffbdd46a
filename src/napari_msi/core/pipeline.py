"""`prepare` and `analyze`: the usual steps in their order, for scripts, commands and the viewer."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from napari_msi import core as msi
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.data.sections.opening import content_of, open_section
from napari_msi.core.data.sections.section import Section, spectra_of

if TYPE_CHECKING:
    import numpy as np

    from napari_msi.core.analysis.alignment import Reference
    from napari_msi.core.analysis.kinds import Result
    from napari_msi.core.data.features.features import Features
    from napari_msi.core.data.sections.study import Study
    from napari_msi.core.methods.reducer import Transformer

PathLike = str | os.PathLike[str]
Made = TypeVar("Made")

_listener: ContextVar[Callable[[str, object], object] | None] = ContextVar("steps", default=None)


def prepare(
    source: PathLike | Section | Study,
    *,
    recalibrate: bool = True,
    align: bool = True,
    reference: Reference = None,
    max_ppm: float = defaults.MAX_DRIFT_PPM,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Features:
    """From a file to features: recalibrate a run that drifts, align a study, and extract.

    Parameters
    ----------
    source
        A section, a study, or the path of any file that gives one.
    recalibrate
        Correct the mass drift within the runs, if `check_quality` finds any.
    align
        Put a study's sections on one m/z scale.
    reference, max_ppm
        As for `align`. With reference masses, a single section is calibrated too.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.
    options
        Those of `extract_features`. For a study, `mask` is "tissue" unless you give one, or None.

    Returns
    -------
    Features
        Pixels × m/z values. `provenance["steps"]` lists what was done.

    See Also
    --------
    analyze, extract_features

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> len(msi.prepare("tissue.imzML", normalize="rms").mz)
    20
    """
    report, data = Progress(progress), _section_or_study(source)
    spectra = options.get("spectra")
    data = calibrated(data, spectra, recalibrate, align, reference, max_ppm, report.part(0, 0.4))
    options = options if isinstance(data, Section) else {"mask": "tissue"} | options
    return _told("features", msi.extract_features(data, **options, progress=report.part(0.4, 1)))


def analyze(
    source: PathLike | Section | Study | Features,
    *,
    model: Transformer | None = None,
    transform: str = defaults.TRANSFORM,
    denoise: bool | None = None,
    n_clusters: int | None = None,
    basis: str | None = None,
    smoothing: float = defaults.SMOOTHING,
    annotate: bool | Mapping[str, Any] = False,
    stain: PathLike | None = None,
    areas: PathLike | None = None,
    correct_batches: bool = True,
    batch: str | None = None,
    random_state: int | None = defaults.SEED,
    on_loss: Callable[[np.ndarray], object] | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> tuple[Features, dict[str, Result]]:
    """Check, prepare, embed and segment, as the Analyse button and the commands do.

    Parameters
    ----------
    source
        As for `prepare`, or features that are prepared already.
    model, transform, denoise, on_loss
        As for `embed`. The default model is a VAE.
    n_clusters, basis, smoothing
        As for `segment`.
    annotate
        Whether to give the ions putative names, or the options of `annotate`.
    stain, areas
        A scan to lay over the section, and GeoJSON outlines on it. A design can name its own.
    correct_batches, batch
        Whether to correct a study's batches, and their column of the design. By default that is one
        named batch. Without one, or with "section", every section is a batch.
    random_state
        The seed of the regions and of the default model.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.
    options
        Those of `prepare` and `extract_features`.

    Returns
    -------
    tuple of Features and dict
        The features, and the results by name, as `load` gives them: "quality", "embedding" and
        "regions", and where they apply "annotation" and "histology".

    See Also
    --------
    prepare, save, write_report

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features, results = msi.analyze("tissue.imzML", model=msi.PCA())
    >>> list(results)
    ['quality', 'embedding', 'regions']
    """
    from napari_msi.core.analysis.batches import batch_column
    from napari_msi.core.analysis.regions.ahead import embed_and_segment
    from napari_msi.core.data.features.features import origin_of

    report, data = Progress(progress), open_data(source)
    _require_fitting(data, options, stain, areas)
    quality = msi.check_quality(data, spectra=options.get("spectra"), progress=report.part(0, 0.1))
    results: dict[str, Result] = {"quality": _told("quality", quality)}
    if isinstance(data, msi.Features):
        features, has_stains = data, False
    else:
        features = prepare(data, **options, progress=report.part(0.1, 0.3))
        has_stains = "stain" in (origin_of(features).study or {})
    if correct_batches and has_uncorrected_batches(features, batch):
        column = batch_column(features.design, batch)
        features = msi.correct_batches(features, column, progress=report.part(0.3, 0.35))
    placed = None
    if stain is not None or has_stains:  # early, in case a scan is faulty
        placed = msi.register(features, stain, progress=report.part(0.35, 0.42))
        placed = placed if areas is None else placed.with_outlines(areas)
    if annotate is not False:
        naming = {} if annotate is True else annotate
        results["annotation"] = msi.annotate(features, **naming, progress=report.part(0.42, 0.45))
    model = msi.VAE(random_state=random_state) if model is None else model
    results["embedding"], regions = embed_and_segment(
        features,
        {"model": model, "transform": transform, "denoise": denoise, "on_loss": on_loss},
        {
            "n_clusters": n_clusters,
            "basis": basis,
            "smoothing": smoothing,
            "random_state": random_state,
        },
        report.part(0.45, 1),
    )
    results["regions"] = regions
    if placed is not None:
        results["histology"] = placed.with_regions(regions)
    return features, results


def calibrated(
    data: Section | Study,
    spectra: str | None,
    recalibrate: bool = True,
    align: bool = True,
    reference: Reference = None,
    max_ppm: float = defaults.MAX_DRIFT_PPM,
    progress: Progress = SILENT,
) -> Section | Study:
    """The first half of `prepare`: the same data on a steady and common m/z scale."""
    from napari_msi.core.analysis.alignment import needs_aligning
    from napari_msi.core.analysis.quality.verb import drifts

    if recalibrate and drifts(data, spectra, progress.part(0, 0.6)):
        data = _told("recalibrated", msi.recalibrate(data, spectra=spectra))
    if align and (reference is not None or needs_aligning(data, spectra, progress.part(0.6, 0.8))):
        report = progress.part(0.8, 1)
        data = _told(
            "aligned", msi.align(data, reference, max_ppm=max_ppm, spectra=spectra, progress=report)
        )
    return data


def open_data(
    source: PathLike | Section | Study | Features,
    *,
    positions: PathLike | None = None,
    partial: bool = False,
    ms_level: int | None = None,
    profile: bool = False,
    pixel_size: float | None = None,
    progress: ProgressCallback | None = None,
) -> Section | Study | Features:
    """A run as a section, a design as a study, and a results file as its features."""
    if not isinstance(source, str | os.PathLike):
        return source
    content = content_of(path := Path(source).expanduser())
    if content == "results":
        return msi.load(path, progress=progress)[0]
    if content == "design":
        return msi.open_study(
            path, partial=partial, ms_level=ms_level, profile=profile, progress=progress
        )
    return open_section(
        path,
        positions=positions,
        partial=partial,
        ms_level=ms_level,
        profile=profile,
        pixel_size=pixel_size,
        progress=progress,
    )


def columns_of(source: Section | Study | Features | None) -> list[str]:
    """The columns that can serve as labels: the design's, and then those of a table's pixels."""
    from napari_msi.core.data.features.features import layout_of
    from napari_msi.core.data.sections.captions import FILE_COLUMNS

    if source is None:
        return []
    if isinstance(source, msi.Features):
        grids = list(layout_of(source).grids.values())
    else:
        sections = [source] if isinstance(source, Section) else source.sections.values()
        grids = [spectra_of(section).grid for section in sections]
    tables = [getattr(source, "design", None), *(grid.columns for grid in grids)]
    names = (str(name) for table in tables if table is not None for name in table)
    return [name for name in dict.fromkeys(names) if name not in FILE_COLUMNS]


@contextlib.contextmanager
def steps_sent_to(listener: Callable[[str, object], object]) -> Iterator[None]:
    """On this thread, hear of "quality", "recalibrated", "aligned" and "features" once made."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def _told(name: str, made: Made) -> Made:
    if (listener := _listener.get()) is not None:
        listener(name, made)
    return made


def has_uncorrected_batches(features: Features, batch: str | None) -> bool:
    from napari_msi.core.analysis.batches import batch_column
    from napari_msi.core.data.features.features import origin_of

    origin = origin_of(features)
    # The samples of one slide are one batch, unless the design says otherwise.
    is_one_run = "slide" in (origin.study or {}) and not (
        batch or batch_column(features.design, None)
    )
    return len(origin.files) > 1 and origin.batches is None and not is_one_run


def _section_or_study(source: PathLike | Section | Study) -> Section | Study:
    if isinstance(data := open_data(source), msi.Features):
        raise InputError(
            f"{source} holds features, which are prepared already. Use them as they are."
        )
    return data


def _require_fitting(
    data: object, options: Mapping[str, object], stain: PathLike | None, areas: PathLike | None
) -> None:
    if areas is not None and stain is None:
        raise InputError(
            f"{areas} needs the scan on which it was drawn. Give that as the stain (--stain)."
        )
    if options and isinstance(data, msi.Features):
        raise InputError(
            f"{data} are prepared already. Leave out {', '.join(options)}, or give the raw data."
        )
