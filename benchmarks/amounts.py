"""Amounts on a real calibration slide, and on simulated ones whose truth is known."""

import warnings

import numpy as np

from benchmarks.common import median_time, public, table
from napari_msi import core as msi

import planted_amounts as planted  # isort: skip

SEEDS = range(1000, 1200)
_CURVED = {"decades": 4, "n_levels": 9, "scatter": 0.15}


def coverage(**options):
    curve, hits = options.pop("curve", "auto"), []
    for seed in SEEDS:
        made = planted.slide(seed, **options)
        hits.append(planted.covered(made, planted.quantified(made, curve=curve)))
    return ", ".join(f"{100 * share:.1f} %" for share in np.mean(hits, axis=0))


def bent(response):
    errors, spans = [], []
    for seed in SEEDS[:50]:
        spots = planted.quantified(planted.slide(seed, response, **_CURVED)).standards
        spots = spots[spots["used"] & (spots["amount"] > 0)]
        errors.append((spots["recovery"] - 1).abs().max())
        spans.append(np.log10(spots["amount"].max() / spots["amount"].min()))
    return response, f"{100 * max(errors):.0f} %", f"{np.median(spans):.1f}, {min(spans):.1f}"


def suppressed(standard):
    errors = []
    for seed in SEEDS[:50]:
        made = planted.slide(seed, suppression=3)
        found = planted.quantified(made, internal_standard=standard).by(made.regions)
        errors.append(np.nanmax(np.abs(found["amount"] / list(made.truth.values()) - 1)))
    return f"{100 * np.median(errors):.0f} %, {100 * max(errors):.0f} %"


def real():
    path = public("quantities/dihome_calibration.npz")
    features, data = msi.extract_features(msi.open_section(path)), np.load(path)
    spots = np.append(data["label_names"], "")[data["labels"]]
    amounts = dict(zip(data["label_names"], data["amounts"], strict=True))
    slope = msi.quantify(features, 313.2, spots, amounts, curve="linear").slope
    seconds = median_time(lambda: msi.quantify(features, 313.2, spots, amounts).table)
    return (
        f"On the real slide, the slope is {slope:,.0f}, against the published 339,782. Its "
        f"{len(features):,} pixels take {seconds:.2f} s."
    )


def run():
    warnings.simplefilter("ignore", msi.InputWarning)
    intervals = [
        ['A line, `curve="linear"`', coverage(curve="linear")],
        ["A line", coverage()],
        ["A line, one spot for each level", coverage(replicates=1)],
        ["Michaelis and Menten's curve", coverage(response="Michaelis and Menten", **_CURVED)],
    ]
    header = ["Response over four decades", "Worst standard in use", "Decades: median, least"]
    return "\n\n".join(
        [
            real(),
            table(["Response", "Intervals that cover the truth, for each region"], intervals),
            table(header, list(map(bent, list(planted.RESPONSES)[1:]))),
            "With threefold suppression, the worst region's error has a median and a maximum of "
            f"{suppressed(planted.STANDARD)} with an internal standard, and {suppressed(None)} "
            "without.",
        ]
    )
