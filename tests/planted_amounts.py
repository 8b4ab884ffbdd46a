"""Simulated slides with spots of standards beside a tissue whose amounts are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from napari_msi import core as msi

DRUG, STANDARD, MATRIX = 400.2, 404.2, 500.3
RESPONSES = {  # of the amount per pixel, as a share of the highest
    "line": lambda u: u,
    "Michaelis and Menten": lambda u: u / (1 + 3 * u),
    "exponential": lambda u: (1 - np.exp(-2 * u)) / 2,
    "logarithm": lambda u: np.log1p(30 * u) / 30,
    "power": lambda u: u**0.8,
}


def slide(
    seed=0,
    response="line",
    *,
    decades=2,
    n_levels=6,
    replicates=3,
    scatter=0.1,
    suppression=1,
    blank=True,
    radius=6,
    pixel_size=50,
    gain=1,
    **extraction,
):
    """A row of spots for each replicate, and below them a tissue of three regions.

    `truth` has the regions' pg per pixel. The last region's ions are suppressed most.
    """
    rng, step = np.random.default_rng(seed), 3 * radius
    levels = np.r_[[0] * blank, np.geomspace(1000 / 10**decades, 1000, n_levels)]
    y, x = np.indices((step * replicates + 34, step * len(levels))).reshape(2, -1)
    spots, regions = np.full((2, len(x)), "", object)
    amount, factor, amounts = np.zeros(len(x)), np.ones(len(x)), {}
    for row, column in np.ndindex(replicates, len(levels)):
        distance = np.hypot(y - step * (row + 0.5), x - step * (column + 0.5))
        inside, name = distance < radius * rng.uniform(0.9, 1.1), f"{'ABCDE'[row]}{column + 1}"
        spots[inside], amounts[name] = name, levels[column]
        amount[inside] = levels[column] / inside.sum()
        factor[inside] = rng.lognormal(-(scatter**2) / 2, scatter)
    top = 1000 / (np.pi * radius**2)
    truth = dict(zip("abc", top * 10 ** (-decades * np.array([0.7, 0.45, 0.2])), strict=True))
    efficiency = np.ones(len(x))
    for at, name in enumerate(truth):
        inside = (y > y.max() - 30) & (y < y.max()) & (3 * x // (x.max() + 1) == at)
        regions[inside], amount[inside] = name, truth[name]
        efficiency[inside] = suppression ** (-at / 2 + 0.1 * np.sin(y[inside] / 5))
    efficiency *= gain * rng.lognormal(-0.02, 0.2, len(x))
    drug = 50 * 10**decades * RESPONSES[response](amount / top) * factor + 10
    expected = np.c_[drug, np.full(len(x), 30), np.where(regions == "", 2000, 300)]
    section = msi.from_table(
        rng.poisson(expected * efficiency[:, None]),
        mz=[DRUG, STANDARD, MATRIX],
        x=x,
        y=y,
        pixel_size=pixel_size,
    )
    features = msi.extract_features(section, **{"normalize": None} | extraction)
    return SimpleNamespace(
        section=section,
        features=features,
        spots=spots,
        amounts=amounts,
        regions=regions,
        truth=truth,
    )


def quantified(made, **options):
    return msi.quantify(made.features, DRUG, made.spots, made.amounts, **options)


def covered(made, found):
    """For each region, whether its interval holds the truth."""
    table = found.by(made.regions).set_index("label")
    return [table["low"][name] <= true <= table["high"][name] for name, true in made.truth.items()]


def by_brightness(features):
    """Amounts for any features: fifths of the first section's pixels stand for spots."""
    column = features.intensities.mean(axis=0).argmax()
    values = pd.Series(features.intensities[:, column])
    spots = pd.qcut(values[features.pixels["section"].cat.codes == 0], 5, list("abcde"))
    amounts = values.groupby(spots, observed=True).sum() * [1, 1.02, 1, 0.98, 1]
    spots = spots.reindex(values.index)
    return msi.quantify(features, features.mz[column], spots, amounts, curve="linear", raw=False)
