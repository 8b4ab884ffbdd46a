"""Following a recipe: every chosen spectrum becomes a row of features."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import numpy as np

from napari_msi import __version__
from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.cluster import active_client
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.parallel import map_tasks, run_chunks
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import record, step
from napari_msi.core.base.scratch import large_array, store
from napari_msi.core.data.extraction.planning import surveys_of
from napari_msi.core.data.features.features import Features, partitions_of
from napari_msi.core.data.features.origin import Origin
from napari_msi.core.data.features.partition import Partition
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.sections.describe import describe, inferred
from napari_msi.core.data.sections.picking import given_tolerance
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.study import Study, record_of
from napari_msi.core.data.sections.survey import Survey
from napari_msi.core.data.sections.windows import standard_levels
from napari_msi.core.spectra.norms import factors, typical_norm

_Piece = tuple[Spectra, np.ndarray, Survey]  # some rows of a section
_VALUES_PER_TASK = 4_000_000


def detects_tissue(mask: Labels | None) -> bool:
    return isinstance(mask, str) and mask == "tissue"


def as_sections(source: Section | Study, kind: str | None = None) -> dict[str, Spectra]:
    """The spectra of each section by name, taken to be of the given kind, if any."""
    if not isinstance(source, Section | Study):
        raise InputError(
            f"Features come from a Section or a Study, not from a {type(source).__name__}. "
            "Open the file with open_imzml, open_table or open_study first."
        )
    sections = source.sections if isinstance(source, Study) else {source.name: source}
    return {name: spectra_of(one).changed(given_kind=kind) for name, one in sections.items()}


def follow_recipe(
    recipe: Recipe,
    source: Section | Study,
    rows: Mapping[str, np.ndarray],
    progress: Progress,
    *,
    mask: Labels | None,
    given: str | None,
) -> Features:
    """Extract these rows' features. `mask` and `given` (the m/z source) are only recorded."""
    sections = as_sections(source, recipe.options.spectra)
    origin = origin_of_data(source, sections)
    if not isinstance(standard := recipe.options.normalize, str | None):
        rows = _with_standard(recipe.options, standard, sections, rows, origin.warnings)
    layout = Pixels({name: section.grid.subset(rows[name]) for name, section in sections.items()})
    table = large_array((len(layout), len(recipe.mz)))
    surveys = surveys_of(sections, progress.part(0, 0))
    pieces = [(section, rows[name], surveys[name]) for name, section in sections.items()]
    can_travel = all(section.reader.path is not None for section in sections.values())
    fill = _integrate_on_cluster if active_client() and can_travel else _integrate_here
    norms = np.concatenate(list(fill(recipe, pieces, table, progress.part(0, 0.85))))
    scale = None
    if recipe.options.normalize is not None:
        typical = recipe.typical_norm or typical_norm(norms)
        recipe = replace(recipe, typical_norm=typical)
        scale = factors(norms, typical).astype(np.float32)
        run_chunks(
            lambda part: store(table[part], table[part] * scale[part, None]),
            row_chunks(*table.shape),
            progress.part(0.85, 1),
            "Normalising",
        )
    progress(1, "Extracting features")
    kind = None if mask is None else "tissue" if detects_tissue(mask) else "given"
    parameters = record(origin.verb, {}, **asdict(recipe.options), mask=kind, given=given)[
        "parameters"
    ]
    for name, survey in surveys.items():
        origin.inputs[name] |= inferred(survey) | _overruled(recipe, survey)
    steps = [*(origin.steps or ()), step(origin.verb, "", parameters)]
    made = replace(origin, parameters=parameters, steps=steps).provenance()
    design = getattr(source, "design", None)
    features = Features(table, layout, recipe, made, design, source.drift, scale)
    if fill is _integrate_on_cluster:
        partitions_of(features).extend(
            Partition.of(_made_again, recipe, *piece) for piece in pieces
        )
    return features


def origin_of_data(source: Section | Study, sections: Mapping[str, Spectra]) -> Origin:
    """What was opened, and what was done to it since."""
    study = record_of(source) if isinstance(source, Study) else None
    warnings = [f"{one.where}: {warning}" for one in sections.values() for warning in one.warnings]
    return Origin(
        files={name: one.where for name, one in sections.items()},
        inputs={name: describe(one) for name, one in sections.items()},
        opened_by={name: list(one.reader.opened_by) for name, one in sections.items()},
        warnings=warnings + (study.pop("doubts", []) if study else []),
        steps=list(next(iter(sections.values())).steps),
        study=study,
        version=__version__,
    )


def _with_standard(
    options: FeatureOptions,
    mz: float,
    sections: Mapping[str, Spectra],
    rows: Mapping[str, np.ndarray],
    warnings: list[str],
) -> dict[str, np.ndarray]:
    """The rows that have the internal standard. A zero for the others would bias the means."""
    kept = {}
    for name, section in sections.items():
        level = standard_levels(section, mz, options.ppm, options.da, SILENT)
        kept[name] = rows[name][np.isfinite(level[rows[name]])]
        if not len(kept[name]):
            raise InputError(
                f"No chosen pixel of {section.where} has the standard. Check the mask."
            )
        if count := len(rows[name]) - len(kept[name]):
            warnings.append(
                f"{section.where}: {count:,} of {len(rows[name]):,} pixels lack the standard at "
                f"m/z {mz:.10g}, and were left out."
            )
            warn(warnings[-1])
    return kept


def _overruled(recipe: Recipe, survey: Survey) -> dict[str, str]:
    """The facts about a section that the user's options have changed."""
    options, found = recipe.options, {}
    if given_tolerance(options) is not None:
        size = f"{options.ppm:g} ppm" if options.da is None else f"{options.da:g} Da"
        found["Tolerance"] = f"± {size}, as given"
    if recipe.is_grid:
        found["Tolerance"] = "none: the features are points of a given grid"
    if survey.shape is not None and (options.baseline or survey.shape.has_high_baseline):
        found["Baseline"] = "removed" if options.baseline else "kept"
    return found


def _integrate_here(
    recipe: Recipe, pieces: list[_Piece], table: np.ndarray, progress: Progress
) -> Iterator[np.ndarray]:
    for (section, rows, survey), report in zip(pieces, progress.split(len(pieces)), strict=True):
        yield recipe.fill(section, rows, survey, table[: len(rows)], report)
        table = table[len(rows) :]


def _integrate_on_cluster(
    recipe: Recipe, pieces: list[_Piece], table: np.ndarray, progress: Progress
) -> Iterator[np.ndarray]:
    tasks = [
        (recipe, section, rows[chunk], survey)
        for section, rows, survey in pieces
        for chunk in row_chunks(len(rows), len(recipe.mz), _VALUES_PER_TASK)
    ]
    for block, norms in map_tasks(integrated_block, tasks, progress, "Extracting features"):
        store(table[: len(block)], block)
        table = table[len(block) :]
        yield norms


def _made_again(
    recipe: Recipe, section: Spectra, rows: np.ndarray, survey: Survey
) -> tuple[np.ndarray, Grid]:
    """Extract a section's rows on a worker, in the same chunks as before, which its cache holds."""
    table = np.asarray(large_array((len(rows), len(recipe.mz))))
    for chunk in row_chunks(len(rows), len(recipe.mz), _VALUES_PER_TASK):
        norms = recipe.fill(section, rows[chunk], survey, table[chunk], SILENT)
        if recipe.options.normalize is not None and recipe.typical_norm is not None:
            table[chunk] *= factors(norms, recipe.typical_norm).astype(np.float32)[:, None]
    return table, section.grid.subset(rows)


def integrated_block(
    recipe: Recipe, section: Spectra, rows: np.ndarray, survey: Survey, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    block = np.zeros((len(rows), len(recipe.mz)), np.float32)
    return block, recipe.fill(section, rows, survey, block, progress)
