"""`check_quality`: whether a run can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from napari_msi.core.analysis.quality import checks
from napari_msi.core.base.chunks import budget_sample
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance, record
from napari_msi.core.base.scratch import spilled
from napari_msi.core.data.extraction.integration import as_sections, origin_of_data
from napari_msi.core.data.features.features import Features, layout_of, origin_of, raw_rows
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.sections.inspection import Inspection, inspect, inspect_all, tissues_of
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.spectra import Spectra, runs_in
from napari_msi.core.data.sections.study import Study
from napari_msi.core.data.sections.survey import survey_of
from napari_msi.core.methods.rows import map_rows

DRIFT = "mass drift"
_HARMLESS_PPM = 2.0
_HARMLESS_WIDTHS = 0.1  # of a profile peak
_BASELINE = (
    "Its spectra stand on a high baseline, which makes unlike ions look alike. Peaks get it "
    "removed by default; for whole spectra, ask for baseline removal."
)


def check_quality(
    source: Section | Study | Features,
    *,
    spectra: str | None = None,
    progress: ProgressCallback | None = None,
) -> Quality:
    """Look for what went wrong while each section was measured. Anatomy is not reported.

    Parameters
    ----------
    source
        A section or a study. Features also do, but cannot reveal mass drift.
    spectra
        The kind of spectra, as in `extract_features`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Quality
        Figures for each section, the findings with their remedies, and maps.

    See Also
    --------
    recalibrate

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> msi.check_quality(made.section).summary()
    'No faults were found in 1 section.'
    """
    report = Progress(progress)
    if isinstance(source, Features):
        origin, layout = origin_of(source), layout_of(source)
        runs = {name: _of_features(source, name) for name in layout.grids}
    else:
        sections = as_sections(source, spectra)
        origin = origin_of_data(source, sections)
        layout = Pixels({name: one.grid for name, one in sections.items()})
        found = inspect_all(sections, report.part(0, 0.8))
        drift = {id(run.reader): _mass_drift(run) for run in runs_in(sections)}
        runs = {
            n: _of_section(one, found[n], drift[id(one.run.reader)]) for n, one in sections.items()
        }
    judged = list(
        map_chunks(
            lambda name: _judge(runs[name], layout.grids[name]),
            list(runs),
            report.part(0.8, 1),
            "Checking the quality",
        )
    )
    shares = pd.concat([run.spectrum for run in runs.values()], axis=1).fillna(0).to_numpy().T
    levels = np.array([np.quantile(run.found.signal, 0.75) for run in runs.values()])
    findings = [
        (name, kind, message)
        for name, (_, own, _), odd in zip(
            runs, judged, checks.unlike_the_rest(shares, levels), strict=True
        )
        for kind, message in (own | {"unlike the rest": odd}).items()
        if message
    ]
    options = {} if spectra is None else {"spectra": spectra}
    made = origin.provenance() | record("check_quality", origin.files, **options)
    report(1, "Checking the quality")
    return Quality(
        pd.DataFrame([figures for figures, *_ in judged], pd.Index(runs, name="section")),
        pd.DataFrame(findings, columns=["section", "kind", "message"]),
        _per_pixel(layout, [run.found for run in runs.values()], [dead for *_, dead in judged]),
        made | {"from_features": isinstance(source, Features)},
        layout,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Quality:
    """The state of one or more runs. Made by `check_quality`.

    Attributes
    ----------
    table
        A row per section: spectra, the median total_signal and peaks, drift_ppm, fading_percent,
        and the numbers of stripes, dead_pixels and hot_pixels.
    findings
        A row per finding: section, kind and message. The kinds are "mass drift", "fading signal",
        "stripes", "dead pixels", "hot pixels", "high baseline", "blank" and "unlike the rest".
    pixels
        A row per spectrum, in the order of acquisition: section, x, y, z, signal, peaks, dead and
        error_ppm, which is the mass error at mid-range against the run's average. To leave the dead
        pixels out, give `mask=~quality.pixels["dead"]` to `extract_features`.
    features
        Always None, because the check describes the spectra before any features are made.
    provenance
        The parameters, the package's version and the source files.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> list(msi.check_quality(made.section).findings)
    ['section', 'kind', 'message']
    """

    table: pd.DataFrame
    findings: pd.DataFrame
    pixels: pd.DataFrame
    provenance: Provenance
    _layout: Pixels
    _is_of_features: bool = field(init=False)
    features = None  # it describes the spectra, before any features

    def __post_init__(self) -> None:
        object.__setattr__(self, "_is_of_features", self.provenance["from_features"])

    def __repr__(self) -> str:
        return f"<Quality: {self.summary()}>"

    def summary(self) -> str:
        """The kinds of fault, and in how many sections each was found.

        Returns
        -------
        str
            One line of plain words.
        """
        total, counts = len(self.table), self.findings["kind"].value_counts(sort=False)
        named = (f"{k} ({n} of {total} sections)" if total > 1 else k for k, n in counts.items())
        text = f"Found: {', '.join(named)}."
        if counts.empty:
            text = f"No faults were found in {total} section{'s' if total > 1 else ''}."
        return f"{text} Features cannot reveal mass drift." if self._is_of_features else text


def grids_of_quality(quality: Quality) -> Pixels:
    return quality._layout


def is_of_features(quality: Quality) -> bool:
    return quality._is_of_features


def has_drift(quality: Quality) -> bool:
    return bool((quality.findings["kind"] == DRIFT).any())


def drifts(source: Section | Study, spectra: str | None, progress: Progress) -> bool:
    """Whether `check_quality` would find mass drift. The two share their pass over the spectra."""
    sections = as_sections(source, spectra)
    inspect_all(sections, progress)
    return any(_mass_drift(run)[1] for run in runs_in(sections))


def _mass_drift(run: Spectra) -> checks.Found:
    found = inspect(run, SILENT)
    return checks.mass_drift(found, _harmless_ppm(run, found))


def _harmless_ppm(section: Spectra, found: Inspection) -> float:
    if section.uncorrected is not None:
        return np.inf
    shape, middle = survey_of(section).shape, np.mean(found.mz_range, keepdims=True)
    width = 0.0 if shape is None else float(1e6 * shape.fwhm(middle)[0] / middle[0])
    return max(_HARMLESS_PPM, _HARMLESS_WIDTHS * width)


@dataclass(frozen=True)
class _Run:
    found: Inspection
    spectrum: pd.Series  # the share of the signal at each nominal mass
    is_constant: bool
    has_baseline: bool = False
    drift: checks.Found = np.nan, None


def _of_section(section: Spectra, found: Inspection, drift: checks.Found) -> _Run:
    examples, shape = section.examples() or [(np.ones(1), np.zeros(1))], survey_of(section).shape
    mz, values = map(np.concatenate, zip(*examples, strict=True))
    has_baseline = shape is not None and shape.has_high_baseline
    is_constant = all(np.array_equal(one, examples[0][1]) for _, one in examples)
    return _Run(found, _nominal(mz, values), is_constant, has_baseline, drift)


def _of_features(features: Features, name: str) -> _Run:
    raw = raw_rows(features, layout_of(features).rows[name])
    sample = raw[budget_sample(raw.shape, 2_000_000, 100)]
    mean, is_constant = sample.mean(axis=0), bool(np.allclose(sample, sample[0], 1e-6, 0))
    strongest = np.argsort(-mean)[:64]
    columns = map_rows(lambda r: np.c_[r.sum(axis=1), (r > 0).sum(axis=1), r[:, strongest]], raw)
    found = Inspection(columns[:, 0], columns[:, 1], tissues_of(columns[:, 2:]), None, (1.0, 1.0))
    kind = origin_of(features).inputs.get(name, {}).get("Kind", "")
    return _Run(found, _nominal(features.mz, mean), is_constant, "high baseline" in kind)


def _nominal(mz: np.ndarray, intensity: np.ndarray) -> pd.Series:
    """Coarse enough for any drift. The factor takes out the usual mass defect of lipids."""
    sums = pd.Series(intensity.clip(0), dtype=float).groupby(np.rint(mz / 1.0006)).sum()
    return sums / (sums.sum() or 1)


def _judge(run: _Run, grid: Grid) -> tuple[dict[str, float], dict[str, str | None], np.ndarray]:
    """A section's figures, its findings, and which of its pixels are dead."""
    found, tissues = run.found, run.found.tissues
    relative = checks.beyond_anatomy(found.signal, tissues)
    is_odd = checks.dead_and_hot(found.signal, grid)
    results = {
        DRIFT: run.drift,
        "fading signal": checks.fading(relative, tissues, found.signal > 0),
        "stripes": checks.stripes(relative, found.signal, grid),
        **checks.odd_pixels(is_odd),
    }
    figures = {"spectra": len(grid), "total_signal": np.median(found.signal)}
    figures["peaks"] = np.median(found.n_peaks)
    names = "drift_ppm", "fading_percent", "stripes", "dead_pixels", "hot_pixels"
    figures |= {name: figure for name, (figure, _) in zip(names, results.values(), strict=True)}
    messages = {kind: message for kind, (_, message) in results.items()}
    messages["blank"] = checks.blank(found.signal, run.is_constant)
    return figures, messages | {"high baseline": _BASELINE if run.has_baseline else None}, is_odd[0]


def _per_pixel(layout: Pixels, found: list[Inspection], dead: list[np.ndarray]) -> pd.DataFrame:
    def errors_of(one: Inspection) -> np.ndarray:
        return np.full(len(one.signal), np.nan) if one.errors is None else one.errors.fitted[:, 0]

    parts = {
        "signal": [one.signal for one in found],
        "peaks": [one.n_peaks for one in found],
        "error_ppm": list(map(errors_of, found)),
    }
    columns = {key: spilled(np.concatenate(own, dtype=np.float32)) for key, own in parts.items()}
    return pd.DataFrame({**layout.table(), **columns, "dead": np.concatenate(dead)}, copy=False)
