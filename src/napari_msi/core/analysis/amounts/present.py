"""How amounts are shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.amounts.responses import Measure
from napari_msi.core.analysis.amounts.result import (
    STATUSES,
    Amounts,
    Calibration,
    basis_of,
    calibration_of,
    in_spots,
    labels_in,
    limits_in_words,
    pixel_amounts,
    shown_per,
)
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.methods import calibration_curve as method
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import colour_range, label_colours
from napari_msi.core.plotting.effects import BLUE, GREY, ORANGE
from napari_msi.core.plotting.maps import Map

FILES = "amounts.csv amounts.png standards.csv standards.png calibration.png"
CITATIONS = {
    "Rocke and Lorenzato": "Rocke DM, Lorenzato S. A two-component model for measurement error in "
    "analytical chemistry. Technometrics 37, 176–184 (1995)."
}
STORED = (
    Stored(
        "Amounts",
        Amounts,
        "features standards provenance calibration=_calibration spots=_spots regions=_regions",
    ),
    Stored("Calibration", Calibration, "measure curve unit weights x slide"),
    Stored("Measure", Measure, "mz mobility standard standard_mobility normalize typical_norm"),
    Stored("Curve", method.Curve, "kind parameters draws reach limits"),
)
# In the order of the statuses. None is a colour of the amounts' own scale.
_MARKS = np.array(
    [(0, 0, 0, 0), (95, 95, 95, 255), (175, 175, 175, 255), (230, 30, 30, 255), (120, 80, 40, 255)],
    np.uint8,
)


def maps(found: Amounts) -> list[Map]:
    factor, unit = basis_of(found).converter(shown_per(found))
    values, (_, least, top) = factor * pixel_amounts(found), found.limits.values()
    is_shown = ~np.isnan(values) & ~in_spots(found)
    high = colour_range(values[is_shown])[1] if is_shown.any() else factor * top
    limits = factor * least, max(high, 1.01 * factor * least)
    title = f"Amount of m/z {calibration_of(found).measure.mz:.4f}, {unit}"
    keys = dict(enumerate(STATUSES[1:], 1))
    return [
        Map(title, values.astype(np.float32), "viridis", limits, unit),
        Map("Outside the limits", found.status.codes, _MARKS, rank=1, keys=keys),
    ]


def figure(found: Amounts) -> Figure:
    """The amounts and their marks in one picture, with a key to both."""
    amounts, marks = maps(found)
    assert amounts.limits is not None
    (low, high), codes = amounts.limits, marks.values
    values = np.select([np.isin(codes, (1, 2)), codes == 3], [-high, 2 * high], amounts.values)
    values = np.where(codes == 0, values.clip(low, high), values)
    colours = colormaps["viridis"].with_extremes(under=_MARKS[2] / 255, over=_MARKS[3] / 255)
    key = "grey: < {1}; red: > {2}".format(*limits_in_words(found))
    shown = drawing.pictures_of(layout_of(found.features), Map("", values))
    label = f"{amounts.unit}\n{key}"
    return drawing.picture_figure(shown, amounts.title, label, cmap=colours, clim=(low, high))


def columns(found: Amounts) -> Columns:
    unit = pd.Categorical.from_codes(np.zeros(len(found.features), int), pd.Index([found.unit]))
    own = {"amount": pixel_amounts(found), "amount_unit": unit, "amount_status": found.status}
    return Columns(per_pixel=own)


def short_table(found: Amounts) -> pd.DataFrame:
    """For people to read: each result in words, and its interval in the same unit."""
    table, per = found.table, shown_per(found)
    ends = table[[f"per_{per}_low", f"per_{per}_high"] if per else ["low", "high"]]
    names = table.loc[:, :"pixels"].iloc[:, :-1]
    names = names.iloc[:, 1:] if names.shape[1] > 1 and names.iloc[:, 0].nunique() == 1 else names
    parts = [names, table["result"], ends.set_axis(["low", "high"], axis=1)]
    return pd.concat([*parts, table[["status", "pixels", "share_below", "share_above"]]], axis=1)


def outputs(found: Amounts) -> Iterator[Output]:
    caption = "Grey is below the limit of quantification, and red is above the highest standard."
    yield Output("amounts.png", figure(found), caption)
    caption = (
        "The mean amounts. Low and high are the 95 % interval from the curve and the noise, which "
        "does not cover a difference in suppression between the standards and the tissue."
    )
    yield Output("amounts.csv", found.table, caption, short_table(found))
    caption = "The shaded range is quantified. A cross is a standard that is not used."
    yield Output("calibration.png", curve_figure(found), caption)
    caption = f"What each standard comes back as, in {calibration_of(found).unit}."
    yield Output("standards.csv", found.standards, caption)
    if (spots := labels_in(found).get("standards")) is not None:
        pairs = zip(spots.names, found.standards["amount"], strict=True)
        keys = {n: f"{name}: {amount:g}" for n, (name, amount) in enumerate(pairs, 1)}
        shown = Map("Standards", spots.codes + 1, label_colours(len(keys)), keys=keys)
        caption = "Check that each spot has its own amount."
        yield Output(
            "standards.png", drawing.map_figure(layout_of(found.features), [shown]), caption
        )


def curve_points(found: Amounts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a logarithmic axis: the standards' places, with blanks at the left, and the curve."""
    calibration = calibration_of(found)
    x = calibration.x
    along = np.geomspace(x[x > 0].min() / 2, 1.2 * np.nanmax(x), 100)
    return np.where(x == 0, along[0] / 2, x), along, calibration.curve.response(along)


def curve_figure(found: Amounts) -> Figure:
    figure, table = drawing.new_figure("Calibration", 9, 3.4), found.standards
    (x, along, fitted), used = curve_points(found), table["used"].to_numpy()
    curve, recovery = figure.subplots(1, 2, sharex=True)
    curve.plot(along, fitted, color=GREY)
    for axes, y in ((curve, table["response"]), (recovery, 100 * table["recovery"])):
        axes.axvspan(found.limits["quantification"], found.limits["top"], color=BLUE, alpha=0.1)
        axes.axvline(found.limits["detection"], color=GREY, linestyle=":")
        axes.plot(x[used], y[used], "o", color=BLUE, markersize=4)
        axes.plot(x[~used], y[~used].clip(0, 200 if axes is recovery else None), "x", color=ORANGE)
        blanks = ", with blanks at the left" if (table["amount"] == 0).any() else ""
        axes.set_xlabel(f"{found.unit}{blanks}", parse_math=False)
    is_positive = (table["response"].dropna() > 0).all()
    curve.set(xscale="log", yscale="log" if is_positive else "linear", ylabel="response")
    curve.set_xlim(np.nanmin(x) / 2, along[-1] * 1.3)
    recovery.axhspan(*100 * (1 + method.TOLERANCE * np.array([-1, 1])), color=GREY, alpha=0.15)
    recovery.set(ylabel="comes back as, %", ylim=(-5, 205))
    return figure


def sentences(found: Amounts) -> str:
    given, basis = found.provenance["parameters"], basis_of(found)
    x = "concentration" if basis.is_concentration else "amount per pixel"
    text = f"The mean response of each standard was fitted against its {x}. "
    if given["curve"] == "auto":
        text += "The kind of curve was chosen by leaving out one standard at a time. "
    text += (
        f"The limit of detection was {method.DETECTION:g} standard deviations of the lowest level. "
        "That of quantification was at least the lowest accepted level, and "
        f"{method.QUANTIFICATION:g} "
        "standard deviations of the constant part of the scatter (Rocke and Lorenzato). Intervals "
        "came from a parametric bootstrap of the standards. "
    )
    if basis.grams_per_mm2:
        text += f"The section was {given['thickness']:g} µm thick, at {given['density']:g} g/cm³. "
    if found.provenance["verb"] == "apply":
        text += f"The standards were measured in another run, {calibration_of(found).slide}. "
    return text + found.summary()


def call(found: Amounts) -> str:
    if found.provenance["verb"] == "apply":
        raise InputError(presenting.NO_SCRIPT)
    given, layout = dict(found.provenance["parameters"]), layout_of(found.features)
    written = (
        f"{n}={presenting.areas_text(v.images(layout))}" for n, v in labels_in(found).items()
    )
    amounts = found.standards.set_index("name")["amount"].dropna().to_dict()
    options = {name: value for name, value in given.items() if value not in (None, [])}
    return presenting.call_text("quantify", "features", *written, amounts=amounts, **options)
