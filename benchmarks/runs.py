"""The quality check and recalibration: what they find, and what they cost."""

import numpy as np

from benchmarks.common import DATA, median_time, oval, simulated, table, timed
from napari_msi import core as msi
from napari_msi.core.data.readers.corrected import CorrectedReader
from napari_msi.core.data.sections.section import spectra_of

import planted_runs as runs  # isort: skip

PATH = DATA / "run.imzML"
DRAWS = 10


def recalibrated(**options):
    errors, before, after = [], [], []
    for seed in range(100, 105):
        made = runs.run(PATH, seed, drift=15, **options)
        steady = msi.recalibrate(made.section)
        left = steady.mass_error_image().ravel() - made.error
        errors.append(np.abs(left - left.mean()))
        before.append(runs.twin_fidelity(made, made.section) > 0.95)
        after.append(runs.twin_fidelity(made, steady) > 0.95)
    rms, most = np.sqrt(np.mean(np.square(errors))), np.quantile(errors, 0.99)
    return f"{rms:.2f} ppm", f"{most:.2f} ppm", f"{np.mean(before):.0%}", f"{np.mean(after):.0%}"


def found(fault):
    options = {"drift": 15} if fault == "mass drift" else {"fault": fault}
    options |= {"resolution": 20_000, "shape": (20, 24)} if fault == "high baseline" else {}
    made = (runs.run(PATH, seed, **options) for seed in range(100, 100 + DRAWS))
    kinds = (msi.check_quality(one.section).findings["kind"].tolist() for one in made)
    return f"{sum(own == [fault] * bool(fault) for own in kinds)} of {DRAWS}"


def costs():
    path = simulated("section_100000", shape=oval(100_000), n_ions=500)[0]
    times = []
    for _ in range(3):
        plain, other = msi.open_imzml(path), msi.open_imzml(path)
        extracting, features = timed(lambda plain=plain: msi.extract_features(plain))
        correcting, steady = timed(lambda other=other: msi.recalibrate(other))
        times.append(correcting / extracting)
    # This run is steady and would be read as it is, so it gets the correction of one that is not.
    own = spectra_of(steady)
    errors = np.random.default_rng(0).normal(0, 3, (len(plain), 2))
    steady = msi.Section(
        own.read_by(CorrectedReader(spectra_of(plain).reader, errors, (600, 1000)))
    )
    before, after = (
        median_time(lambda s=s: s.ion_image(features.mz[9], 20), 9) for s in (plain, steady)
    )
    return (
        f"Recalibrating {len(plain):,} spectra takes {np.median(times):.2f}× the time of their "
        f"feature extraction, and an ion image afterwards {after / before:.2f}× its time before."
    )


def run():
    rows = [
        ("Centroids", *recalibrated()),
        ("Centroids; 70 % of the pixels have about two ions", *recalibrated(sparse=True)),
        ("Profiles, R = 120,000", *recalibrated(resolution=120_000, shape=(30, 36))),
    ]
    header = [
        "Drift of ± 15 ppm",
        "Error, RMS",
        "99th percentile",
        "Faithful twins before",
        "After",
    ]
    faults = "mass drift", "fading signal", "stripes", "dead pixels", "hot pixels", "high baseline"
    rates = {fault or "none": found(fault) for fault in (*faults, None)}
    groups = {rate: [name for name in rates if rates[name] == rate] for rate in rates.values()}
    listed = (f"{rate} runs for {', '.join(names)}" for rate, names in groups.items())
    sentence = f"Exactly the planted fault is found in {'; '.join(listed)}."
    return "\n\n".join([table(header, rows), sentence, costs()])
