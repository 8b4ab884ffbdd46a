"""Each kind of spectrum that instruments and exporters write, with planted ions.

A generator takes a path and a seed. The seed also draws every setting that is not given, so a
range of seeds is a range of instruments.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from planted import write


@dataclass
class Planted:
    path: Path
    mz: np.ndarray
    amounts: np.ndarray  # pixels × ions
    slack: np.ndarray  # how far from an ion its feature may lie, in Da
    settings: dict


def seeds(count):
    """A few seeds, or as many as MSI_SEEDS asks for."""
    return range(int(os.environ.get("MSI_SEEDS", count)))


def draw(seed, given, **choices):
    rng = np.random.default_rng(seed)
    settings = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    assert set(given) <= set(settings)
    return rng, SimpleNamespace(**settings | given), settings | given


def spaced(rng, mz_range, n_ions):
    """Irregular m/z values, none closer to the next than half the mean distance."""
    places = (np.arange(n_ions) + 0.5 + rng.uniform(-0.25, 0.25, n_ions)) / n_ions
    return mz_range[0] + np.ptp(mz_range) * (0.02 + 0.96 * places)


def tissue(rng, n_pixels, n_ions, spread=0.8):
    """Pixels × ions round one: three regions, a gain for each pixel, and some noise."""
    regions = rng.lognormal(0, 0.5, (3, n_ions)) * rng.lognormal(0, spread, n_ions)
    amounts = regions[3 * np.arange(n_pixels) // n_pixels] * rng.lognormal(0, 0.2, (n_pixels, 1))
    return amounts * rng.lognormal(0, 0.15, amounts.shape)


def flight_axis(mz_range, step_ppm):
    """Even in the root of m/z, with this step at the middle of the range."""
    low, high = np.sqrt(mz_range)
    return np.arange(low, high, 0.5e-6 * step_ppm * np.sqrt(low * high)) ** 2


def gaussians(axis, mz, fwhm):
    return np.exp2(-((2 * (axis - mz[:, None]) / fwhm[:, None]) ** 2).clip(max=200))


def ascending(mz, values, add_up=False):
    if add_up:
        mz, place = np.unique(mz, return_inverse=True)
        return mz, np.bincount(place, values)
    order = np.argsort(mz, kind="stable")
    return mz[order], values[order]


def with_noise(rng, mz, values, mz_range, n_peaks, height):
    return (
        np.append(mz, rng.uniform(*mz_range, n_peaks)),
        np.append(values, height * (0.5 + rng.exponential(0.5, n_peaks))),
    )


def sims_counts(path, seed, **given):
    """Time-of-flight channels that hold a few single ions."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(100, 225, 400),
        n_ions=(12, 20, 40),
        counts=(2, 5, 15, 60),
        stray=(0, 20, 100, 400),
        resolution=(2000, 4000, 8000),
        points=(3, 5, 9),
        scale=(1, 1, 0.37),
        declared=("profile", "profile", "centroid"),
        float32=(False, True),
    )
    mz = np.sort(rng.choice(np.arange(23, 120), s.n_ions, False)) + rng.normal(0, 0.02, s.n_ions)
    axis = flight_axis((20, 125), 1e6 / s.resolution / s.points)
    amounts = rng.poisson(s.counts * tissue(rng, s.n_pixels, s.n_ions, 0.5))

    def spectrum(row):
        hits = np.repeat(mz, row) * (1 + rng.normal(size=row.sum()) / s.resolution / 2.355)
        channels = np.searchsorted((axis[1:] + axis[:-1]) / 2, hits)
        channels = np.append(channels, rng.integers(len(axis), size=s.stray + 1))
        channels, counts = np.unique(channels, return_counts=True)
        return axis[channels], s.scale * counts

    dtype = np.float32 if s.float32 else np.float64
    write(path, map(spectrum, amounts), spec_type=s.declared, mz_dtype=dtype)
    return Planted(path, mz, s.scale * amounts, mz / s.resolution / 2, settings)


def unit_mass(path, seed, **given):
    """One channel for each nominal mass. Every channel that holds anything is an ion."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(64, 225),
        mz_range=((1, 100), (12, 300), (50, 900), (400, 2000)),
        counts=(1, 10, 1000),
        smooth=(False, True),
        stored=("continuous", "processed"),
        declared=("profile", "centroid"),
        offset=(0, 0, 0.05),
    )
    mz = np.arange(*s.mz_range) + float(s.offset)
    amounts = tissue(rng, s.n_pixels, len(mz), 0.1 if s.smooth else 1.2)
    amounts = rng.poisson(s.counts * amounts * (np.exp(-2 * mz / mz[-1]) if s.smooth else 1))
    amounts[0] += 1
    kept = (amounts > 0) | (s.stored == "continuous")
    spectra = ((mz[k], row[k]) for row, k in zip(amounts, kept, strict=True))
    write(path, spectra, mode=s.stored, spec_type=s.declared)
    return Planted(path, mz, amounts, np.full(len(mz), 0.01), settings)


def mobility(path, seed, **given):
    """Each ion has a centroid in several mobility scans."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(64, 225, 500),
        n_ions=(10, 24, 80),
        scans=(2, 3, 5, 12, 30),
        step_ppm=(0, 0, 4, 9, 15),
        jitter_ppm=(2, 4, 7),
        pixel_ppm=(0, 0, 3),
        noise=(0, 30, 300),
        dropout=(0, 0.3),
        added_up=(False, False, True),
    )
    mz_range = (400, 900)
    mz, amounts = spaced(rng, mz_range, s.n_ions), 1000 * tissue(rng, s.n_pixels, s.n_ions)
    amounts[:, 1:] *= rng.random((s.n_pixels, s.n_ions - 1)) >= s.dropout
    share = np.exp(-(np.linspace(-1.3, 1.3, s.scans) ** 2))
    axis = flight_axis((390, 910), s.step_ppm or 1)

    def spectrum(row):
        ppm = s.jitter_ppm * rng.normal(size=(s.n_ions, s.scans)) + s.pixel_ppm * rng.normal()
        seen, values = mz[:, None] * (1 + 1e-6 * ppm), np.outer(row, share / share.sum())
        seen, values = with_noise(rng, seen[row > 0], values[row > 0], mz_range, s.noise, 10)
        if s.step_ppm:
            seen = axis[np.searchsorted((axis[1:] + axis[:-1]) / 2, seen)]
        return ascending(seen, values, s.added_up)

    write(path, map(spectrum, amounts))
    return Planted(
        path, mz, amounts, 1e-6 * mz * max(s.jitter_ppm + s.pixel_ppm, s.step_ppm), settings
    )


def rounded(path, seed, **given):
    """Centroids whose m/z values were rounded, or put in bins of constant width in Da."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(100, 225, 500),
        n_ions=(15, 40, 120),
        step=(0.0001, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.0125, 0.25),
        jitter_ppm=(1, 3, 10, 25),
        noise=(0, 0, 10, 60),
        mz_range=((100, 1000), (600, 900), (800, 3000)),
        float32=(False, True),
    )
    mz, amounts = spaced(rng, s.mz_range, s.n_ions), 500 * tissue(rng, s.n_pixels, s.n_ions)

    def spectrum(row):
        seen = mz * (1 + 1e-6 * s.jitter_ppm * rng.normal(size=s.n_ions))
        seen, values = with_noise(rng, seen, row, s.mz_range, s.noise, 10)
        return ascending(np.rint(seen / s.step) * s.step, values, add_up=True)

    write(path, map(spectrum, amounts), mz_dtype=np.float32 if s.float32 else np.float64)
    return Planted(path, mz, amounts, np.maximum(0.7 * s.step, 1e-6 * s.jitter_ppm * mz), settings)


def weak_scatter(path, seed, **given):
    """Centroids that scatter more, the weaker they are."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(100, 225, 600),
        n_ions=(20, 40, 150),
        least_ppm=(0.3, 1, 2),
        weak_ppm=(4, 8, 20),
        power=(0.5, 0.5, 1),
        spread=(1, 1.5, 2),
        noise=(0, 20, 200),
    )
    mz_range = (200, 1000)
    mz = spaced(rng, mz_range, s.n_ions)
    amounts = 1000 * tissue(rng, s.n_pixels, s.n_ions, s.spread)
    weak = np.quantile(amounts, 0.05)
    ppm = np.hypot(s.least_ppm, s.weak_ppm * np.minimum(weak / amounts, 2) ** s.power)
    seen = mz * (1 + 1e-6 * ppm * rng.normal(size=ppm.shape))
    rows = zip(seen, amounts, strict=True)
    write(path, (ascending(*with_noise(rng, *row, mz_range, s.noise, weak / 3)) for row in rows))
    return Planted(path, mz, amounts, 1e-6 * mz * ppm.mean(axis=0), settings)


def peak_table(path, seed, **given):
    """An aligned table of three samples, with close columns and ions of one sample only."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(60, 225, 900),
        n_ions=(8, 60, 500, 2000),
        mz_range=((700, 760), (100, 1000), (2000, 20000)),
        private=(0, 0.7),
        filled=(1, 0.6, 0.1),
        decimals=(8, 4, 2),
        stored=("continuous", "processed"),
        declared=("centroid", "centroid", "profile"),
    )
    mz = rng.uniform(*s.mz_range, s.n_ions)
    mz[:2] = mz[2:4] * (1 + np.array([4e-6, 15e-6]))
    mz = np.unique(mz.round(s.decimals))
    amounts = 500 * tissue(rng, s.n_pixels, len(mz))
    sample = 3 * np.arange(s.n_pixels)[:, None] // s.n_pixels
    amounts *= (sample == rng.integers(3, size=len(mz))) | (rng.random(len(mz)) >= s.private)
    amounts *= rng.random(amounts.shape) < s.filled
    amounts[rng.integers(s.n_pixels, size=len(mz)), np.arange(len(mz))] = 300
    amounts[~amounts.any(axis=1), 0] = 300
    kept = (amounts > 0) | (s.stored == "continuous")
    spectra = ((mz[k], row[k]) for row, k in zip(amounts, kept, strict=True))
    write(path, spectra, mode=s.stored, spec_type=s.declared)
    return Planted(path, mz, amounts, 1e-7 * mz, settings)


def trimmed(path, seed, **given):
    """Orbitrap profiles without their zeros, with blips of noise and no baseline."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(64, 225, 500),
        n_ions=(10, 20, 60),
        resolution=(20_000, 60_000),
        points=(2.5, 4, 7),
        blips=(0, 10, 60, 200),
        blip_points=(1, 3, 5),
        zeros=(0, 1, 3),
        shifted=(False, True),
        declared=("profile", "profile", "centroid"),
    )

    def width(mz):
        return 400 / s.resolution * (mz / 400) ** 1.5

    mz, amounts = spaced(rng, (200, 700), s.n_ions), 1e4 * tissue(rng, s.n_pixels, s.n_ions)
    step = 0.5 * width(400) / s.points * 400**-1.5
    axis = np.arange(200**-0.5, 700**-0.5, -step) ** -2
    near = np.searchsorted(axis, mz)[:, None] + np.arange(-20, 21)
    blip = {1: [1], 3: [0.5, 1, 0.5], 5: [0.2, 0.7, 1, 0.7, 0.2]}[s.blip_points]

    def spectrum(row):
        own = 1 + s.shifted * rng.uniform(-0.5, 0.5) / s.resolution / s.points
        distance = (own * axis[near] - mz[:, None]) / width(mz)[:, None]
        values = row[:, None] * np.exp2(-4 * distance**2)
        where = rng.integers(9, len(axis) - 9, (s.blips, 1)) + np.arange(len(blip))
        heights = np.outer(rng.uniform(100, 300, s.blips), blip)
        points = np.append(near[values > 50], where)
        values = np.append(values[values > 50], heights)
        flanks = (points[:, None] + np.arange(-s.zeros, s.zeros + 1)).ravel()
        points, values = ascending(np.append(points, flanks), np.append(values, 0 * flanks), True)
        return own * axis[points], values

    write(path, map(spectrum, amounts), spec_type=s.declared)
    return Planted(path, mz, amounts * s.points * 1.0645, width(mz) / 4, settings)


def linear_tof(path, seed, **given):
    """Broad protein peaks in noise round zero. The last `blank` share of the pixels is empty."""
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(64, 144, 300),
        n_ions=(8, 15, 30),
        mz_range=((4000, 7000), (2000, 20000)),
        resolution=(300, 500, 1000),
        points=(4, 8, 16),
        noise=(0.02, 0.05, 0.15),
        blank=(0, 0.33, 0.6),
        offset=(0, 0, -0.2),
        baseline=(0,),
        decay=(1, 3, 6),
    )
    axis = flight_axis(s.mz_range, 1e6 / s.resolution / s.points)
    mz = np.exp(spaced(rng, np.log(s.mz_range), s.n_ions))
    amounts = 2 * tissue(rng, s.n_pixels, s.n_ions, 0.5)
    amounts[round((1 - s.blank) * s.n_pixels) :] = 0
    shapes = gaussians(axis, mz, mz / s.resolution)
    table = amounts @ shapes + s.noise * rng.normal(s.offset, 1, (s.n_pixels, len(axis)))
    floor = s.baseline * (0.1 + np.exp(-s.decay * (axis - axis[0]) / np.ptp(axis)))
    table += floor * rng.lognormal(0, 0.4, (s.n_pixels, 1))
    write(path, ((axis, row) for row in table), mode="continuous", spec_type="profile")
    return Planted(path, mz, amounts * shapes.sum(axis=1), mz / s.resolution / 3, settings)


def high_baseline(path, seed, **given):
    height = np.random.default_rng([seed, 1]).choice([1, 3, 10, 40])
    return linear_tof(path, seed, **{"baseline": height, "blank": 0, "noise": 0.05} | given)


def side_lobes(path, seed, **given):
    """FT-ICR peaks in magnitude mode, as profiles or as the centroids of every maximum.

    The second ion is the first one's isotope, and the fourth is a weak neighbour of the third.
    """
    rng, s, settings = draw(
        seed,
        given,
        n_pixels=(40, 108, 300),
        n_ions=(5, 8, 14),
        resolution=(90_000, 200_000, 400_000),
        points=(4, 8),
        window=("none", "none", "half sine", "hann"),
        noise=(0.002, 0.02, 0.1),
        spread=(0.5, 1.5),
        centroids=(False, True),
        neighbour=(0, 0, 4.3, 9),
    )
    fwhm = 760 / s.resolution
    mz = spaced(rng, (760, 760.9), s.n_ions - 1)
    mz = np.insert(mz, 1, mz[0] + 1.00335)
    amounts = 20 * tissue(rng, s.n_pixels, s.n_ions, s.spread) + 10 * s.noise
    amounts[:, 1] = 0.4 * amounts[:, 0] + 10 * s.noise
    if s.neighbour:
        mz[3] = mz[2] + s.neighbour * fwhm
        amounts[:, 3] *= 0.25 * amounts[:, 2].mean() / amounts[:, 3].mean()
    mz, amounts = np.sort(mz), amounts[:, np.argsort(mz)]
    axis = np.arange(759.9, 761.3, fwhm / s.points)
    shift, weight, breadth = {"none": (0, 0, 1.21), "half sine": (0.5, 1, 1.64)}.get(
        s.window, (1, 0.5, 2)
    )
    x = breadth * (axis - mz[:, None]) / fwhm
    shapes = np.sinc(x) * (s.window != "half sine") + weight * (
        np.sinc(x - shift) + np.sinc(x + shift)
    )
    table = amounts @ np.abs(shapes / shapes.max(axis=1, keepdims=True))
    table = np.abs(table + s.noise * rng.normal(size=table.shape))

    def centroids(row):
        left, top, right = row[:-2], row[1:-1], row[2:]
        at = np.flatnonzero((top > left) & (top > right) & (top > 4 * s.noise))
        offset = 0.5 * (left - right)[at] / (left - 2 * top + right)[at]
        return axis[at + 1] + offset * fwhm / s.points, top[at]

    if s.centroids:
        write(path, map(centroids, table))
    else:
        write(path, ((axis, row) for row in table), mode="continuous", spec_type="profile")
    return Planted(path, mz, amounts, np.full(len(mz), fwhm / 2), settings)


def compare(features, truth):
    """Ions missed, features too many, and each found ion's correlation and share of its amount."""
    distance = np.abs(features.mz[:, None] - truth.mz)
    is_found = distance.min(axis=0) <= truth.slack
    ours = np.asarray(features.intensities, float)[:, distance.argmin(axis=0)[is_found]]
    planted = truth.amounts[:, is_found]
    a, b = ours - ours.mean(axis=0), planted - planted.mean(axis=0)
    correlation = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0) + 1e-30)
    share = ours.sum(axis=0) / planted.sum(axis=0)
    return int((~is_found).sum()), len(features.mz) - int(is_found.sum()), correlation, share
