"""`quantify` and `find_spots`: amounts from calibration standards."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_msi.core.analysis.amounts.responses import Measure, means_of, tiles_of
from napari_msi.core.analysis.amounts.result import Amounts, Calibration, pixel_area
from napari_msi.core.analysis.amounts.units import Basis, Given, read_amounts
from napari_msi.core.analysis.samples.finding import named_in_order
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.errors import (
    InputError,
    listed,
    require_choice,
    require_positive,
    warn,
    warnings_kept,
)
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.data.features.features import (
    Features,
    labels_of,
    layout_of,
    name_of,
    origin_of,
)
from napari_msi.core.data.pixels.labels import Labels, Name, PixelLabels
from napari_msi.core.methods import spots as detection
from napari_msi.core.methods.calibration_curve import TOLERANCE, NoCalibration, calibrate


def quantify(
    features: Features,
    mz: float,
    standards: Labels | None,
    amounts: Given,
    unit: str | None = None,
    curve: str = "auto",
    internal_standard: float | None = None,
    *,
    regions: Labels | None = None,
    without: Sequence[Name] = (),
    thickness: float | None = None,
    density: float | None = None,
    weights: str | None = None,
    raw: bool = True,
    progress: ProgressCallback | None = None,
) -> Amounts:
    """Turn an ion's intensities into amounts, by standards that were measured with the tissue.

    Parameters
    ----------
    features
        Of a section or a study that holds the standards. Do not mask those out.
    mz
        The ion.
    standards
        Any pixel labels, with a label for each spot. None takes those of `find_spots`.
    amounts
        The amount in each whole spot, and 0 for a blank: by the spots' labels, in their order, or
        as a file with the columns spot and amount.
    unit
        Of the amounts; "pg" unless they are typed with another. A concentration such as "µg/g"
        means standards in homogenised tissue, whose size does not matter.
    curve
        "linear", "saturating", or "auto" for the one that better recovers a standard that was
        left out. Only "auto" drops standards, namely those that do not come back within 30 %.
    internal_standard
        The m/z of an ion that was applied evenly, by which the response is divided.
    regions
        Any pixel labels, for `table` and the report. By default, each section is one region.
    without
        Spots to leave out.
    thickness, density
        The section's, in µm and g/cm³, for amounts per gram.
    weights
        "1/x", "1/x2", or "fitted" to the standards' scatter. By default "1/x" where the curve is
        given as "linear", and otherwise "fitted".
    raw
        Undo the features' normalisation, since a total differs between spots and tissue.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Amounts
        The curve, its limits, and the amounts in pixels and regions.

    See Also
    --------
    find_spots, compare_groups

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> signal = [[12], [21], [52], [99], [41]]
    >>> features = msi.extract_features(
    ...     msi.from_table(signal, mz=[313.2], x=range(5), y=[0] * 5), normalize=None
    ... )
    >>> found = msi.quantify(features, 313.2, ["a", "b", "c", "d", ""], [1, 2, 5, 10])
    >>> found.table["amount"].round().tolist()
    [4.0]
    """
    require_features(features, "quantify")
    require_choice("curve", curve, ("auto", "linear", "saturating"))
    require_choice("weights", weights, ("1/x", "1/x2", "fitted", None))
    report, where = Progress(progress), name_of(features)
    report(0, "Reading the standards")
    with warnings_kept() as warnings:
        measure = Measure.of(features, mz, internal_standard, raw)
        given = find_spots(features, mz) if standards is None else standards
        spots = labels_of(features, given, "groups", "standards")
        wanted = [str(name) for name in ([without] if isinstance(without, str) else without)]
        if strange := sorted(set(wanted) - set(map(str, spots.names))):
            raise InputError(f"{where} has no spot {listed(strange)}. See {listed(spots.names)}.")
        left_out = [name for name in spots.names if str(name) in wanted]
        known, unit = read_amounts(amounts, spots.names, left_out, unit, where)
        report(0.5, "Fitting the curve")
        rule = weights or ("1/x" if curve == "linear" else "fitted")
        basis = Basis(unit, pixel_area(features), None)
        calibration, table = _calibrated(
            features, measure, spots, known, left_out, basis, curve, rule
        )
        own = None if regions is None else labels_of(features, regions, "groups", "regions")
        for name, value in (("thickness", thickness), ("density", density)):
            if (thickness, density) != (None, None):  # each needs the other
                require_positive(name, value)
    made = record(
        "quantify",
        origin_of(features).files,
        mz=measure.mz,
        unit=unit,
        curve=curve,
        internal_standard=measure.standard,
        without=left_out,
        thickness=thickness,
        density=density,
        weights=weights,
        raw=raw,
    )
    report(1, "Fitting the curve")
    return Amounts(features, table, made | {"doubts": warnings}, calibration, spots, own)


def find_spots(features: Features, mz: float) -> pd.Series:
    """Find the spots of standards in an ion's image, as round patches of about one size.

    A spot that is no brighter than the slide, as a blank may be, must be drawn instead.

    Parameters
    ----------
    features
        Of a section or a study, without a mask.
    mz
        The ion.

    Returns
    -------
    pandas.Series
        Pixel labels. On a grid the spots are A1, A2 and so on, and otherwise 1, 2 and so on, by
        rows from the top left. In a study, the section's name comes first.

    See Also
    --------
    quantify

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> y, x = np.indices((20, 60)).reshape(2, -1)
    >>> signal = 1 + (np.hypot(y - 10, x % 20 - 10) < 6) * (10 + x // 20)
    >>> section = msi.from_table(signal[:, None], mz=[313.2], x=x, y=y)
    >>> msi.find_spots(msi.extract_features(section, normalize=None), 313.2).nunique()
    3
    """
    require_features(features, "find_spots")
    signal, layout = Measure.of(features, mz, None, True).read(features)[0], layout_of(features)
    codes, names = np.full(len(features), -1), list[str]()
    for name, grid in layout.grids.items():
        size, rows = grid.pixel_size or (1, 1), layout.rows[name]
        image = grid.image(signal[rows])
        if image.ndim == 2 and (numbers := detection.find_spots(image, size[0] / size[1])).any():
            own = named_in_order(grid, grid.sample(numbers) - 1)
            codes[rows] = np.where(own.codes < 0, -1, own.codes + len(names))
            names += [f"{name} {one}" if len(layout.grids) > 1 else str(one) for one in own.names]
    if not names:
        raise InputError(
            f"No round spots stand out at m/z {mz} in {name_of(features)}. Check the ion, use "
            "features without a mask, or draw the spots."
        )
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(names)), name="spot")


def _calibrated(
    features: Features,
    measure: Measure,
    spots: PixelLabels,
    amounts: np.ndarray,
    left_out: Sequence[Name],
    basis: Basis,
    kind: str,
    weights: str,
) -> tuple[Calibration, pd.DataFrame]:
    tiles, where, n_spots = (
        tiles_of(features, measure, spots.codes),
        name_of(features),
        len(amounts),
    )
    response = means_of(tiles, tiles["response"].to_numpy(), n_spots)[0]
    pixels = np.bincount(spots.codes + 1, minlength=n_spots + 1)[1:]
    is_offered = np.array([name not in left_out for name in spots.names], bool)
    if (is_empty := is_offered & np.isnan(response)).any():
        raise InputError(
            f"{where}: the internal standard is missing from the spot(s) "
            f"{listed(np.array(spots.names)[is_empty].tolist())}. Check its m/z, or leave them out."
        )
    sizes = np.ones(n_spots) if basis.is_concentration else pixels
    x, used, is_anchor = amounts / sizes, is_offered.copy(), np.zeros(n_spots, bool)
    try:
        own = x[is_offered], response[is_offered], amounts[is_offered]
        curve, used[is_offered], is_anchor[is_offered] = calibrate(*own, kind, weights)
    except NoCalibration as cause:
        raise InputError(
            f"The standards of {where} give no curve for m/z {measure.mz:.4f}: {cause}. Check the "
            "ion and each spot's amount, or add standards."
        ) from None
    recovered = curve.amount(response).clip(0) * sizes
    with np.errstate(divide="ignore", invalid="ignore"):
        recovery = np.where(amounts > 0, recovered / amounts, np.nan)
    is_bad, bad = np.abs(recovery - 1) > TOLERANCE, f"off by over {100 * TOLERANCE:g} %"
    notes = {
        "left out by the user": ~is_offered,
        "blank": amounts == 0,
        "imprecise there, so it only anchors the curve": is_anchor,
        f"dropped: {bad}": ~used & is_bad,
        f"dropped: it, or most of its level, was {bad}": ~used,
        bad: is_bad,
    }
    table = pd.DataFrame({"name": pd.Series(spots.names, dtype=object), "amount": amounts})
    table = table.assign(
        pixels=pixels, response=response, recovered=recovered, used=used & ~is_anchor
    )
    table = table.assign(recovery=recovery, note=np.select(list(notes.values()), list(notes), ""))
    if is_bad[is_offered & (x >= curve.limits["quantification"])].mean() > 0.5:
        warn(
            f"Most standards of {where} come back {bad}. Check their amounts, and look at the "
            "curve."
        )
    return Calibration(measure, curve, basis.unit, weights, x, where), table
