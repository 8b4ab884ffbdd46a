"""`recalibrate`: every pixel of a run on one m/z scale."""

import numpy as np

from napari_msi.core.analysis.alignment import Reference, Source, align, rebuilt
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import warn
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.base.provenance import step
from napari_msi.core.data.extraction.extract import as_sections
from napari_msi.core.data.readers.corrected import CorrectedReader
from napari_msi.core.data.sections.inspection import inspect, inspect_all
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.spectra import Spectra, runs_in

_NEGLIGIBLE = 0.05  # ppm
_SENTENCE = (
    "Each pixel's m/z scale was corrected by a robust line through the offsets of up to 64 strong "
    "peaks, drawn towards what its neighbours in space and time and its total signal predicted."
)


def recalibrate(
    source: Source,
    reference: Reference = None,
    *,
    max_ppm: float = defaults.MAX_DRIFT_PPM,
    spectra: str | None = None,
    progress: ProgressCallback | None = None,
) -> Source:
    """Correct the mass drift within each run, pixel by pixel. The files are not changed.

    By itself this brings every pixel to its run's average, which need not be the true masses.

    Parameters
    ----------
    source
        A section or a study.
    reference
        The true m/z values of ions in the data, or a file that lists them, as for `align`.
    max_ppm
        The largest difference to expect between a run's average and a reference mass.
    spectra
        The kind of spectra, as in `extract_features`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Section or Study
        A new one, which converts m/z values as it reads.

    See Also
    --------
    align, check_quality, Section.mass_error_image

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> steady = msi.recalibrate(made.section)
    >>> len(msi.extract_features(steady).mz)
    20
    """
    report, sections = Progress(progress), as_sections(source, spectra)
    done = step("recalibrate", _SENTENCE, {} if spectra is None else {"spectra": spectra})
    inspect_all(sections, report.part(0, 0.7))
    runs = {id(run.reader): _corrected(run) for run in runs_in(sections)}
    corrected: dict[str, Section] = {}
    for name, own in sections.items():
        run = runs[id(own.run.reader)]
        if own.part_of is not None:
            run = run.part(np.asarray(own.rows_in_run), own.reader.name)
        kept = {"warp": own.warp, "drift": own.drift, "given_kind": None}
        kept["mobility_factor"] = own.mobility_factor
        corrected[name] = Section(run.changed(steps=[*own.steps, done], **kept))
    result = rebuilt(source, corrected, None)
    if reference is not None:
        rest = report.part(0.7, 1)
        result = align(result, reference, max_ppm=max_ppm, spectra=spectra, progress=rest)
    report(1, "Recalibrating")
    return result


def _corrected(run: Spectra) -> Spectra:
    found = inspect(run, SILENT)
    if found.errors is None:
        warn(f"{run.where} is an aligned table, whose pixels have no m/z values to correct.")
    elif np.abs(found.errors.fitted).max() > _NEGLIGIBLE:
        file = run.uncorrected or run
        return run.read_by(CorrectedReader(file.reader, found.errors.fitted, found.mz_range))
    return run
