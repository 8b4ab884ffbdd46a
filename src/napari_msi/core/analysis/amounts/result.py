"""`Amounts`: what `quantify` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from napari_msi.core.analysis.amounts.responses import Measure, means_of, tiles_of
from napari_msi.core.analysis.amounts.units import Basis
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.errors import (
    InputError,
    require_choice,
    require_positive,
    warn,
    warnings_kept,
)
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance, record
from napari_msi.core.base.wording import readable
from napari_msi.core.data.features.features import (
    Features,
    each_labels_of,
    labels_of,
    layout_of,
    name_of,
    origin_of,
    recipe_of,
)
from napari_msi.core.data.options import norm_title
from napari_msi.core.data.pixels.labels import Labels, PixelLabels, sections_as_labels
from napari_msi.core.methods.calibration_curve import TOLERANCE, Curve

STATUSES = [
    "quantified",
    "below the limit of detection",
    "below the limit of quantification",
    "above the range",
    "no internal standard",
]
_NEARLY_ALL = 0.95
_SAME_AREA = 0.02  # files round their pixel sizes


@dataclass(frozen=True, eq=False)
class Calibration:
    measure: Measure
    curve: Curve
    unit: str
    weights: str
    x: np.ndarray  # of each standard, on the curve's axis
    slide: str  # the file of the standards


@dataclass(frozen=True, eq=False, repr=False)
class Amounts:
    """One ion's amounts, and the calibration behind them. Made by `quantify`.

    An amount outside the limits is always NaN, and a `status` says why.

    Attributes
    ----------
    standards
        A row per spot: name, amount, pixels, response, the amount that is `recovered` from that,
        whether it is `used`, the `recovery` as a share of the amount, and a note.
    provenance
        The parameters, the package's version, the source files and the warnings (`doubts`).

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> signal = [[12], [21], [52], [99], [900]]
    >>> features = msi.extract_features(
    ...     msi.from_table(signal, mz=[313.2], x=range(5), y=[0] * 5), normalize=None
    ... )
    >>> found = msi.quantify(features, 313.2, ["a", "b", "c", "d", ""], [1, 2, 5, 10])
    >>> found.table["result"].tolist()
    ['> 10 pg/pixel']
    """

    features: Features
    standards: pd.DataFrame
    provenance: Provenance
    _calibration: Calibration
    _spots: PixelLabels | None  # None once it is applied to another run
    _regions: PixelLabels | None

    def __repr__(self) -> str:
        return f"<Amounts of m/z {self._calibration.measure.mz:.4f} in {name_of(self.features)}>"

    @property
    def unit(self) -> str:
        """Of the curve, the limits and the amounts: per pixel, or the standards' concentration."""
        return basis_of(self).converter(None)[1]

    @property
    def curve(self) -> str:
        """The kind that was fitted: "linear" or "saturating"."""
        return self._calibration.curve.kind

    @property
    def intercept(self) -> float:
        """The response without any of the molecule."""
        return float(self._calibration.curve.parameters[0])

    @property
    def slope(self) -> float:
        """The response per `unit`. For a saturating curve, it is that at its low end."""
        return float(self._calibration.curve.parameters[1])

    @property
    def limits(self) -> dict[str, float]:
        """In `unit`: those of "detection" and "quantification", and the "top" of the range."""
        return dict(self._calibration.curve.limits)

    @property
    def status(self) -> pd.Categorical:
        """For each pixel, "quantified" or why it is not."""
        return pd.Categorical.from_codes(self._statuses(self._estimates), pd.Index(STATUSES))

    @property
    def table(self) -> pd.DataFrame:
        """As `by`, for each section and each of the regions that `quantify` was given."""
        regions = [] if self._regions is None else [replace(self._regions, title="region")]
        return self._by([sections_as_labels(layout_of(self.features)), *regions])

    def image(self, section: str | None = None, *, per: str | None = None) -> np.ndarray:
        """The amount in each pixel.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.
        per
            "pixel", "mm2" or "g". By default, the amounts are in `unit`.

        Returns
        -------
        numpy.ndarray
            NaN outside the limits, and outside the analysed pixels.
        """
        values = pixel_amounts(self) * basis_of(self).converter(per)[0]
        return layout_of(self.features).image(values, section)

    def by(self, labels: Labels | list[Labels]) -> pd.DataFrame:
        """The mean amount in each region or sample, with its 95 % interval.

        The interval covers the curve and the region's noise. It does not cover a difference in
        suppression between standards and tissue, or between subjects.

        Parameters
        ----------
        labels
            Any pixel labels, or a list of them, such as ["section", regions]. The standards'
            pixels count only for a label that has no others.

        Returns
        -------
        pandas.DataFrame
            A row per label: pixels, the `result` in words, amount, low, high, unit and status. It
            has the same per mm² and per gram where those are known, and the shares of the pixels
            that are below and above the limits.
        """
        return self._by(each_labels_of(self.features, labels))

    def apply(
        self,
        features: Features,
        *,
        response_per: str | None = None,
        regions: Labels | None = None,
        thickness: float | None = None,
        density: float | None = None,
        progress: ProgressCallback | None = None,
    ) -> Amounts:
        """Carry the calibration to another run.

        Parameters
        ----------
        features
            Of the other section or study, extracted with the same tolerance.
        response_per
            Needed if its pixels have another size. "area" assumes that the response follows the
            amount per mm², as when one laser spot samples each pixel. "pixel" assumes that it
            follows the amount in the whole pixel, as when all of that is ablated.
        regions
            Any pixel labels, for `table` and the report.
        thickness, density
            Of its section, in µm and g/cm³. By default, those that `quantify` was given.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Amounts
            Those of the other run. The slope and the limits are for its pixels.
        """
        require_features(features, "apply")
        require_choice("response_per", response_per, ("area", "pixel", None))
        given, old = dict(self.provenance["parameters"]), self._calibration
        for name, value in (("thickness", thickness), ("density", density)):
            if value is not None:
                require_positive(name, value)
                given[name] = value
        Progress(progress)(0, "Applying the curve")
        where, made = name_of(features), record("apply", origin_of(features).files, **given)
        with warnings_kept() as warnings:
            factor = self._size_factor(features, response_per)
            made["parameters"]["response_per"] = response_per
            own = None if regions is None else labels_of(features, regions, "groups", "regions")
            calibration = replace(old, curve=old.curve.scaled(factor), x=old.x * factor)
            found = Amounts(features, self.standards, made, calibration, None, own)
            verdict = found._verdict()
            if old.measure.standard is None:
                warn(
                    f"No internal standard bridges {where} and the standards in {old.slide}. Any "
                    "change in sensitivity between the runs goes into the amounts, and their "
                    "intervals do not cover it."
                )
            if verdict:
                warn(f"{where}: {verdict}")
        found.provenance["doubts"] = warnings
        return found

    def summary(self) -> str:
        """The response, the curve, its limits, and how much of the tissue lies within them.

        Returns
        -------
        str
            A few sentences of plain words.
        """
        table, weights = self.standards, self._calibration.weights
        detection, least, top, unit = limits_in_words(self)
        kind = "A line" if self.curve == "linear" else "A saturating curve"
        rule, notes = f"{100 * TOLERANCE:g} %", table["note"].str
        n_bad, n_dropped, n_faint = (notes.startswith(one).sum() for one in ("off", "drop", "imp"))
        parts = [
            f"The response is {response_words(self)}.",
            f"{kind} with {'fitted weights' if weights == 'fitted' else f'weights {weights}'} uses "
            f"{table['used'].sum()} of {len(table)} standards.",
            f"{n_bad} of those come back over {rule} off." if n_bad else "",
            f"{n_dropped} were dropped, as they or their level came back over {rule} off."
            if n_dropped
            else "",
            f"{n_faint} are too imprecise to accept, and only anchor it." if n_faint else "",
            f"The limit of detection is {detection} {unit}, and amounts are given from {least} to "
            f"{top}.",
        ]
        if len(codes := self._tissue_statuses()):
            shares = 100 * np.bincount(codes, minlength=len(STATUSES)) / len(codes)
            parts.append(
                f"Of the pixels outside the standards, {shares[1] + shares[2]:.0f} % are below "
                f"that range and {shares[3]:.0f} % above it."
            )
            if self._regions is None and origin_of(self.features).mask is None:
                parts.append("Without regions, the mean includes any bare slide.")
        if per := self.provenance["parameters"].get("response_per"):
            parts.append(f"The response was assumed to follow the amount per {per}.")
        return " ".join(filter(None, [*parts, self._verdict()]))

    @cached_property
    def _estimates(self) -> np.ndarray:
        signal, divisor = self._calibration.measure.read(self.features)
        return self._calibration.curve.amount(signal / np.where(divisor > 0, divisor, np.nan))

    def _statuses(self, values: np.ndarray) -> np.ndarray:
        detection, least, top = self.limits.values()
        cases = [values < detection, values < least, values > top, np.isnan(values)]
        return np.select(cases, range(1, len(STATUSES)))

    def _tissue_statuses(self) -> np.ndarray:
        return self._statuses(self._estimates)[~in_spots(self)]

    def _verdict(self) -> str:
        """A slide with standards is mostly bare, so only another run gets one."""
        codes = self._tissue_statuses()
        if self._spots is None and np.isin(codes, (1, 2)).mean() >= _NEARLY_ALL:
            verdict = "The tissue lies below the limit of quantification nearly everywhere."
            if np.mean(self._estimates < 0) > 0.5:
                verdict += " Most of it gives less than the standards would without the molecule."
            return verdict
        return ""

    def _size_factor(self, other: Features, response_per: str | None) -> float:
        """By how much the amount changes that a response stands for."""
        own, theirs = pixel_area(self.features), pixel_area(other)
        if own is None or theirs is None:
            unknown = name_of(self.features if own is None else other)
            warn(f"{unknown} has no pixel size, so both runs were taken to have the same.")
            return 1.0
        if abs(theirs / own - 1) <= _SAME_AREA:
            return 1.0
        if response_per is None:
            raise InputError(
                f"The pixel size of {name_of(other)} differs from that of the standards: its "
                f"pixels have {theirs / own:.3g} times the area. State whether the response "
                "follows the amount per area or per pixel, with response_per='area' or 'pixel'."
            )
        if basis_of(self).is_concentration:
            return 1.0 if response_per == "area" else own / theirs
        return theirs / own if response_per == "area" else 1.0

    def _by(self, each: Sequence[PixelLabels]) -> pd.DataFrame:
        table, codes = joined(self, each)
        means, errors = label_amounts(self, codes, len(table))
        status, curve, basis = self._statuses(means), self._calibration.curve, basis_of(self)
        values = np.full((len(table), 3), np.nan)
        for row in np.flatnonzero(status == 0):
            values[row] = means[row], *curve.interval(means[row], errors[row]).clip(0)
        factor = basis.converter(shown_per(self))[0]
        detection, least, top, unit = limits_in_words(self)
        words = ["", f"< {detection} {unit}", f"< {least} {unit}", f"> {top} {unit}", ""]
        table["result"] = [
            words[code] if code else f"{readable(factor * mean)} {unit}"
            for code, mean in zip(status, means, strict=True)
        ]
        table[["amount", "low", "high"]] = values
        table = table.assign(unit=self.unit, status=np.array(STATUSES, object)[status])
        for per in basis.offered:
            table[[f"per_{per}{end}" for end in ("", "_low", "_high")]] = (
                values * basis.converter(per)[0]
            )
        own = self._statuses(self._estimates)
        for name, is_so in (("share_below", np.isin(own, (1, 2))), ("share_above", own == 3)):
            table[name] = np.bincount(codes + 1, is_so)[1:] / table["pixels"]
        return table


def joined(
    found: Amounts, each: Sequence[PixelLabels], *, has_spots: bool = True
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each combination of labels with its pixels, and each pixel's row among them.

    The standards' pixels count only with `has_spots`, and only for a label that has no others.
    """
    keys = pd.DataFrame(dict(enumerate(one.codes for one in each)))
    is_spot = in_spots(found)
    if not (is_labelled := (keys >= 0).all(axis=1).to_numpy() & (has_spots | ~is_spot)).any():
        raise InputError(
            f"No analysed pixel of {name_of(found.features)} is labelled. Check the labels."
        )
    groups, codes = keys[is_labelled].groupby(list(keys)), np.full(len(keys), -1)
    codes[is_labelled], rows = groups.ngroup(), groups.size().index.to_frame()
    codes[is_spot & np.isin(codes, codes[~is_spot])] = -1
    table = pd.DataFrame({at: pd.Index(one.names, object)[rows[at]] for at, one in enumerate(each)})
    titles = [one.title for one in each]
    titles = [f"{t} {at + 1}" if titles.count(t) > 1 else t for at, t in enumerate(titles)]
    return table.set_axis(titles, axis=1).assign(pixels=np.bincount(codes + 1)[1:]), codes


def label_amounts(found: Amounts, codes: np.ndarray, n_labels: int) -> np.ndarray:
    """Each label's estimate, whatever the limits, and its standard error if the curve is exact."""
    tiles = tiles_of(found.features, found._calibration.measure, codes)
    amounts = found._calibration.curve.amount(tiles["response"].to_numpy())
    return means_of(tiles, amounts, n_labels)


def in_spots(found: Amounts) -> np.ndarray:
    return np.zeros(len(found.features), bool) if found._spots is None else found._spots.codes >= 0


def pixel_amounts(found: Amounts) -> np.ndarray:
    return np.where(found.status.codes == 0, found._estimates, np.nan)


def pixel_area(features: Features) -> float | None:
    """In mm²."""
    sizes = [grid.pixel_size for grid in layout_of(features).grids.values()]
    areas = [size[0] * size[1] / 1e6 for size in sizes if size]
    if areas and max(areas) > (1 + _SAME_AREA) * min(areas):
        raise InputError(
            f"The sections of {name_of(features)} differ in pixel size. Quantify the one with the "
            "standards, and apply the result to each of the others."
        )
    return areas[0] if len(areas) == len(sizes) else None


def basis_of(found: Amounts) -> Basis:
    thickness, density = (found.provenance["parameters"][key] for key in ("thickness", "density"))
    grams = thickness * density * 1e-6 if thickness and density else None
    return Basis(found._calibration.unit, pixel_area(found.features), grams)


def shown_per(found: Amounts) -> str | None:
    """Pictures and words are per gram, or else per mm², as far as those are known."""
    basis = basis_of(found)
    return None if basis.is_concentration or not basis.offered else basis.offered[-1]


def limits_in_words(found: Amounts) -> list[str]:
    """The three limits, and their unit."""
    factor, unit = basis_of(found).converter(shown_per(found))
    return [*(readable(factor * one) for one in found.limits.values()), unit]


def response_words(found: Amounts) -> str:
    measure, norm = found._calibration.measure, recipe_of(found.features).options.normalize
    ion = f"intensity of m/z {measure.mz:.4f}"
    if measure.standard is not None:
        return f"the {ion} over that of the internal standard at m/z {measure.standard:.4f}"
    if measure.normalize is not None:
        return f"the {ion}, normalised ({norm_title(measure.normalize)})"
    undone = f", with the normalisation ({norm_title(norm)}) undone" if norm else ""
    return f"the raw {ion}{undone}"


def calibration_of(found: Amounts) -> Calibration:
    return found._calibration


def labels_in(found: Amounts) -> dict[str, PixelLabels]:
    both = {"standards": found._spots, "regions": found._regions}
    return {name: one for name, one in both.items() if one is not None}
