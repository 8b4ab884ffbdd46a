"""What a section is, in words, and what was inferred from a sample of its spectra."""

from collections.abc import Mapping

import numpy as np

from napari_msi.core.base import defaults
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.survey import Survey
from napari_msi.core.spectra.mobility.spread import FWHM
from napari_msi.core.spectra.peaks import Width

INFERRED = (
    "Kind",
    "Resolving power",
    "Scatter",
    "Ion mobility",
    "Tolerance",
    "Baseline",
    "Side lobes",
)


def describe(section: Spectra) -> dict[str, str]:
    section = section.uncorrected or section
    reader, size = section.reader, section.grid.pixel_size
    examples = [mz for mz, _ in section.examples() if len(mz)]
    mz_range = "none"
    if examples:
        mz_range = f"{min(mz[0] for mz in examples):.4f} to {max(mz[-1] for mz in examples):.4f}"
        if reader.shared_axis is None and len(examples) < np.count_nonzero(reader.counts):
            mz_range += f" (in {len(examples)} of the spectra)"
    fewest, most = reader.counts.min(), reader.counts.max()
    storage, *packing = reader.storage
    *planes, rows, columns = section.grid.shape
    mobility = {}
    if (ends := reader.mobility_range) is not None:
        mobility["Mobility range"] = f"{ends[0]:.3f} to {ends[1]:.3f} V·s/cm² (1/K0)"
    return {
        "File": section.where,
        "Instrument": reader.instrument or "not given",
        "Polarity": reader.polarity or "not given",
        "Mode": ", ".join([storage, "profile" if section.is_profile else "centroid", *packing]),
        "Spectra": f"{len(section):,}",
        "Points each": f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}",
        "m/z range": mz_range,
        **mobility,
        "Grid": f"{columns} × {rows} pixels (x × y)" + "".join(f", {n} planes" for n in planes),
        "Pixel size": f"{size[1]:g} × {size[0]:g} µm (x × y)" if size else "not given",
    }


def inferred(survey: Survey) -> dict[str, str]:
    """The kind of spectra, their resolving power or scatter, and the tolerance that follows."""
    sampling, shape, scatter = survey.sampling, survey.shape, survey.scatter
    if survey.mz_range is None:
        return {"Kind": "spectra without any signal"}
    mz = float(f"{np.mean(survey.mz_range):.2g}")
    mz = float(np.clip(mz, *survey.mz_range))

    def at_mz(width: Width) -> str:
        size = float(width(np.array(mz)))
        return f"{_two_digits(size)} Da" if size > 0.05 else f"{_two_digits(1e6 * size / mz)} ppm"

    if shape is not None:
        kind = "profiles" + (" of single ion counts" if sampling.is_counts else "")
        kind += ", stored without their zeros" if sampling.is_trimmed else ""
        kind += ", on a high baseline" if shape.has_high_baseline else ""
        power = _two_digits(mz / float(shape.fwhm(np.array(mz))))
        found = {"Kind": kind, "Resolving power": f"{power} at m/z {mz:g}"}
    elif (spread := survey.spread) is not None:
        kind = "centroids" if spread.is_centroided else "detector steps"
        found = {"Kind": f"{kind}, each with its ion mobility"}
        found["Scatter"] = f"{at_mz(spread.mz)} at m/z {mz:g}"
        width = _two_digits(FWHM * float(spread.mobility(np.array(1.0))))
        found["Ion mobility"] = f"peaks {width} wide at 1/K0 = 1"
    elif scatter is not None:
        kind = "centroids" + (
            ", several for each ion (ion mobility)" if scatter.is_repeated else ""
        )
        if (step := scatter.step) is not None:
            kind += f", in steps of {at_mz(step) if step.exponent else f'{step.at_unit_mz:.3g} Da'}"
        size = f"{at_mz(scatter.deviation)} at m/z {mz:g}"
        if len(scatter.levels) > 1:
            size += f", and {at_mz(scatter.deviation.times(scatter.levels[-1].factor))} when weak"
        found = {"Kind": kind, "Scatter": "within a step or two" if scatter.is_binned else size}
    else:
        reach = max(survey.tolerance, Width(defaults.PPM * 1e-6), key=lambda w: w(np.array(mz)))
        return {
            "Kind": "an aligned peak table, in which every column is a feature",
            "Tolerance": f"the nearest column within ± {at_mz(reach)} at m/z {mz:g}",
        }
    is_finer = survey.tolerance(np.array(mz)) < 0.95e-6 * defaults.PPM * mz
    floor = f", and ± {defaults.PPM:g} ppm round an m/z that you give" if is_finer else ""
    return found | {"Tolerance": f"± {at_mz(survey.tolerance)} at m/z {mz:g}{floor}"}


def inferred_sentence(facts: Mapping[str, str]) -> str:
    """What `inferred` found, and what was done about it, in one line."""
    names = *INFERRED, "Dropped ions"
    return " ".join(f"{name}: {facts[name]}." for name in names if name in facts)


def harmless_errors(section: Spectra) -> list[str]:
    """What the file gets wrong without affecting any result."""
    notes, declared = list(section.reader.notes), section.reader.declared_kind
    seen = "profile" if section.is_profile else "centroid"
    if declared not in (None, "table", seen):
        notes.append(f"it is declared {declared}, but its spectra look like {seen}s.")
    return notes


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"
