"""Checks that tell a run's faults from its anatomy. Each returns a number and any finding."""

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_msi.core.data.features import comparable
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.sections.inspection import Inspection

Found = tuple[float, str | None]

_LEAST_PIXELS = 100
_FADED = 0.25  # the loss from first to last spectrum that shows in an ion image
_STRIPE = np.log(1.15)  # likewise, for a line against its neighbours
_DEAD, _HOT = 0.05, 5.0  # of the dimmest and the brightest neighbours but one
_FEWEST_ODD = 3  # one or two odd pixels harm nothing


def beyond_anatomy(signal: np.ndarray, tissues: np.ndarray) -> np.ndarray:
    """The log of each pixel's signal over its tissue's. Odd pixels are held within bounds."""
    logged = pd.Series(np.log(np.maximum(signal, 1e-4 * signal.mean() + 1e-30)))
    usual = logged.groupby(tissues).transform("median")
    # Empty pixels form a tissue of their own, but are faults.
    usual[signal <= 0] = logged[signal > 0].median() if signal.any() else logged.iloc[0]
    return (logged - usual).clip(-2, 2).to_numpy()


def mass_drift(found: Inspection, harmless: float) -> Found:
    """`harmless` is the span in ppm that does not disturb peak picking."""
    if found.errors is None:
        return np.nan, None
    middle, slope = found.errors.systematic[found.signal > 0].T if found.signal.any() else (0, 0)
    span = max(np.ptp(np.quantile(middle + u * slope, [0.02, 0.98])) for u in (-0.5, 0, 0.5))
    message = (
        f"The m/z scale wanders over {span:.1f} ppm within the run, which merges close ions and "
        "blurs their masses. Recalibration corrects it."
    )
    return span, message if span > harmless else None


def fading(relative: np.ndarray, tissues: np.ndarray, is_lit: np.ndarray) -> Found:
    """The change from first to last spectrum. It must show within most kinds of tissue."""
    table = pd.DataFrame({"time": np.linspace(0, 1, len(relative)), "signal": relative})[is_lit]
    table -= table.groupby(tissues[is_lit]).transform("mean")
    sums = table.mul(table["time"], axis=0).groupby(tissues[is_lit]).sum()
    if len(table) < _LEAST_PIXELS or not sums["time"].sum():
        return np.nan, None
    slope = sums["signal"].sum() / sums["time"].sum()
    error = (table["signal"] - slope * table["time"]).std() / np.sqrt(sums["time"].sum())
    agreeing = sums.loc[sums["signal"] < slope / 3 * sums["time"], "time"].sum()
    is_found = np.expm1(slope + 2 * error) < -_FADED and agreeing > 0.75 * sums["time"].sum()
    message = (
        f"Like tissue gives {-np.expm1(slope):.0%} less signal at the end of the run than at its "
        "start. Normalise the spectra, distrust weak ions in the last rows, and clean the source."
    )
    return 100 * np.expm1(slope), message if is_found else None


def stripes(relative: np.ndarray, signal: np.ndarray, grid: Grid) -> Found:
    """Whole rows or columns that stand out from those round them, whatever tissue they cross."""
    both = np.column_stack([relative, np.log(signal + 1e-4 * signal.mean() + 1e-30)])
    planes, counts = np.moveaxis(grid.image(both).reshape(-1, *grid.shape[-2:], 2), 3, 1), {}
    for name, pairs in (("rows", planes), ("columns", planes.swapaxes(2, 3))):
        sizes = np.concatenate([np.minimum(*map(_odd_lines, pair)) for pair in pairs])
        counts[name] = sizes[sizes > 0]
    name = max(counts, key=lambda name: len(counts[name]))
    if not len(sizes := counts[name]):
        return 0, None
    return len(sizes), (
        f"{len(sizes)} of its {name} differ in signal from those beside them, by up to a factor "
        f"of {np.exp(sizes.max()):.2g}. Normalise the spectra, and distrust any region or source "
        f"that follows the {name}."
    )


def _odd_lines(image: np.ndarray) -> np.ndarray:
    """How much each line differs from those beside it; 0 unless it does along its whole length."""
    image = image[np.isfinite(image).sum(axis=1) >= 12]
    if len(image) < 7:
        return np.zeros(0)
    thirds = [np.array_split(line[np.isfinite(line)], 3) for line in image]
    levels = np.array([[np.median(part) for part in parts] for parts in thirds])
    lengths = np.isfinite(image).sum(axis=1)
    steps = np.abs(np.diff(image, axis=1))
    noise = 1.05 * np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else np.inf
    whole = np.nanmedian(image, axis=1)
    # The four lines to each side. At a step in the signal a line is like one side, and no stripe.
    sides = np.lib.stride_tricks.sliding_window_view(np.pad(whole, 4, mode="reflect"), 9)
    sign = np.sign(whole - np.median(np.delete(sides, 4, axis=1), axis=1))[:, None]
    gaps = np.delete(sign * (whole[:, None] - sides), 4, axis=1).reshape(-1, 2, 4)
    least = np.sort(gaps)[..., -2].min(axis=1)
    beside = np.array([[1, 1, 1, 1, 0, 1, 1, 1, 1]], bool).T
    parts = sign * (levels - ndimage.median_filter(levels, footprint=beside, mode="mirror"))
    needed = np.maximum(_STRIPE, 5.5 * 1.35 * noise / np.sqrt(lengths))
    is_odd = (least > needed) & (parts > least[:, None] / 4).all(axis=1)
    return least * is_odd


def dead_and_hot(signal: np.ndarray, grid: Grid) -> np.ndarray:
    """Lone pixels far dimmer or brighter than their neighbours, where those are like each other."""
    near = grid.neighbours()
    rows = np.flatnonzero((near >= 0).sum(axis=1) >= 5)
    around = np.sort(np.where(near[rows] >= 0, signal[near[rows]], np.nan), axis=1)
    low = around[:, 1]
    high = around[np.arange(len(rows)), np.isfinite(around).sum(axis=1) - 2]
    is_even = (low > 0) & (high < 4 * low)
    found = np.zeros((2, len(signal)), bool)
    found[:, rows] = is_even & (signal[rows] < _DEAD * low), is_even & (signal[rows] > _HOT * high)
    return found


def odd_pixels(is_odd: np.ndarray) -> dict[str, Found]:
    dead, hot = is_odd.sum(axis=1).tolist()
    messages = {
        "dead pixels": f"{dead:,} lone pixels have almost no signal, as when the laser misfires. "
        "Normalising blows up their noise, so leave them out with a mask.",
        "hot pixels": f"{hot:,} lone pixels have over five times their neighbours' signal, as from "
        "matrix crystals or bright single cells. Look at them, and normalise or mask them.",
    }
    counts = zip(messages, (dead, hot), strict=True)
    return {kind: (n, messages[kind] if n >= _FEWEST_ODD else None) for kind, n in counts}


def blank(signal: np.ndarray, is_constant: bool) -> str | None:
    """`is_constant` says that a sample of the spectra are all alike."""
    remedy = "In a study it can hide every difference, so leave it out."
    if not signal.any():
        return f"It has no signal at all. {remedy}"
    if is_constant and len(signal) > 1 and not np.ptp(signal) > 1e-5 * signal.max():
        return f"All of its spectra are the same, so they are no measurements. {remedy}"
    return None


def unlike_the_rest(shares: np.ndarray, levels: np.ndarray) -> list[str | None]:
    """For each section, given its signal's shares by nominal mass, and its typical total."""
    if len(shares) < 3:
        return [None] * len(shares)
    roots, logged = np.sqrt(shares), np.log(np.maximum(levels, 1e-30))
    found: list[str | None] = []
    is_odd = comparable.unlike_the_rest(shares)  # by all ions alike, and not the strongest alone
    for own in range(len(shares)):
        others = np.delete(roots, own, axis=0)
        among = np.sqrt((1 - others @ others.T).clip(0))  # Hellinger's distance, from 0 to 1
        distance = np.sqrt((1 - others @ roots[own]).clip(0)).min()
        usual = np.median(among[np.triu_indices(len(others), 1)])
        gaps = logged[own] - np.delete(logged, own)
        remedy = "Look at its images and its preparation, and consider leaving it out."
        if is_odd[own] or distance > max(2 * usual, 0.15):
            found.append(f"Its mean spectrum is unlike those of the other sections. {remedy}")
        elif np.abs(gaps).min() > max(np.log(3), np.ptp(gaps)):
            times = f"{np.exp(np.median(gaps)):.2g} times"
            found.append(f"Its signal is {times} that of the other sections. {remedy}")
        else:
            found.append(None)
    return found
