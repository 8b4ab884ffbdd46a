"""`split_section`: the samples of one slide as a study."""

import numpy as np
import pandas as pd

from napari_msi.core.analysis.samples.design import Design, constant_columns, design_for
from napari_msi.core.analysis.samples.finding import find_samples
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Options, step
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.data.sections.study import Study, StudyRecord

_MOST_SAMPLES = 2000  # with more, the labels are measurements or names of pixels


def split_section(
    section: Section,
    samples: Labels | None = None,
    design: Design | None = None,
    *,
    progress: ProgressCallback | None = None,
) -> Study:
    """Make a study of the samples that share a slide, such as the cores of a tissue array.

    Parameters
    ----------
    section
        The slide.
    samples
        Any pixel labels, such as drawn areas or the name of a table's column. By default they are
        the separate pieces of tissue. Pieces on a grid are called A1, A2 and so on, by row and
        column, and others 1, 2 and so on. A table whose positions start again in each sample is
        split by the column that tells them apart.
    design
        A table, or its file, with a row for each sample. The samples' names are in its index, its
        first column or a column `sample`. A mapping from names to groups gives a column `group`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Study
        A section for each sample. They read the slide's file, and share its peaks and m/z scale.

    See Also
    --------
    compare_groups, open_study

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("array.imzML", shape=(50, 80), anatomy="cores", n_ions=20)
    >>> study = msi.split_section(made.section)
    >>> len(study), list(study.sections)[:3]
    (40, ['A1', 'A2', 'A3'])
    """
    if not isinstance(section, Section):
        raise InputError(
            f"Only a section can be split, not a {type(section).__name__}. Open the slide's file "
            "with open_section."
        )
    slide, report = spectra_of(section), Progress(progress)
    found = find_samples(slide, samples, report)
    names = [str(name) for name in found.names]
    if not 0 < len(names) <= _MOST_SAMPLES:
        raise InputError(
            f"The labels give {len(names):,} samples in {slide.where}. Give from 1 to "
            f"{_MOST_SAMPLES:,}, each with one label for all of its pixels."
        )
    if samples is None and len(names) == 1:
        warn(
            f"{slide.where} shows a single piece of tissue. If it holds several samples, draw "
            "them, or name the column that tells them apart."
        )
    table = constant_columns(slide.grid.columns, found)
    if design is not None:
        given = design_for(names, design, slide.where)
        table = pd.concat([given, table.drop(columns=given.columns, errors="ignore")], axis=1)

    by: Options = {"samples": samples}
    how = "its separate pieces of tissue"
    if isinstance(samples, str) or (samples is None and slide.reader.stack is not None):
        how = f"its column {found.title}"
    elif samples is not None:
        by, how = {"samples": None, "areas": found.codes + 1}, "given areas"
    sentence = f"The run was split into {len(names)} samples, by {how}."
    done = step("split_section", sentence, by | {"design": table})
    rows = np.split(np.argsort(found.codes, kind="stable"), np.bincount(found.codes + 1).cumsum())
    slide = slide.changed(steps=[*slide.steps, done])
    sections = {
        name: Section(slide.part(own, name)) for name, own in zip(names, rows[1:-1], strict=True)
    }
    record: StudyRecord = {"design": None, "aligned": [], "doubts": [], "slide": slide.where}
    report(1, "Splitting")
    return Study(sections, table, section.name, steps=record)
