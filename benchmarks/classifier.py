"""Whether the classifier's score is honest, on real tissue and on simulated subjects."""

import numpy as np

from benchmarks.common import public, table
from napari_msi import core as msi

import planted_classes as planted  # isort: skip

N_STUDIES = 50


def prostate():
    arrays = np.load(path := public("tissue/prostate_spots.npz"))
    labels = np.append(arrays["label_names"], "")[arrays["labels"]]
    found = msi.classify(msi.extract_features(msi.open_table(path)), labels)
    low, high = found.interval
    return "Prostate spots, blocks held out: score", f"{found.score:.3f} ({low:.2f} to {high:.2f})"


def chance(title, n_subjects, *, is_given=False, **options):
    found = []
    for seed in range(N_STUDIES):
        features, labels, subjects = planted.meaningless(seed, n_subjects, **options)
        found.append(msi.classify(features, labels, subjects if is_given else None))
    covered = sum(one.interval[0] <= 0.5 <= one.interval[1] for one in found)
    mean = np.mean([one.score for one in found])
    title = f"Meaningless labels, {n_subjects} {title}: intervals that cover chance"
    return title, f"{covered} of {N_STUDIES}; mean score {mean:.2f}"


def new_subjects(n_subjects, effect):
    rows, shares = [], (0.7, 0.25, 0.05)
    for seed in range(20):
        people = planted.Population(seed, effect=effect)
        section, truth, _ = people.cores([people.anatomy(20, shares) for _ in range(n_subjects)])
        found = msi.classify(msi.extract_features(section), planted.named(truth))
        section, truth, _ = people.cores([people.anatomy(20, shares) for _ in range(60)])
        applied = found.apply(section)
        strange = found.apply(people.cores([np.full(100, 5)] * 9)[0])
        real, (low, high) = planted.balanced(applied, truth), found.interval
        unknown = [np.mean(one.labels == 0) for one in (applied, strange)]
        rows.append([found.score, abs(found.score - real), low <= real <= high, *unknown])
    score, error, covers, taught, untaught = np.array(rows).T
    return (
        f"{n_subjects} subjects, score {score.mean():.2f}",
        f"{np.median(error):.3f}; {error.max():.3f}",
        f"{np.sum(error <= 0.05)}",
        f"{covers.sum():.0f}",
        f"{taught.mean():.1%}; {taught.max():.1%}",
        f"{untaught.mean():.0%}; {untaught.min():.0%}",
    )


def run():
    rows = [
        prostate(),
        chance("given subjects", 6, is_given=True),
        chance("cores", 8),
        chance("cores", 20),
        chance("cores on a measured slide", 12, has_background=True),
    ]
    header = ["20 simulated studies of", "Score against 60 new subjects: median gap; largest"]
    header += ["Within 0.05", "Within the interval", "Taught tissue marked unknown: mean; most"]
    header += ["Untaught tissue marked unknown: mean; least"]
    studies = [new_subjects(*case) for case in ((6, 1.0), (6, 0.5), (12, 0.5), (24, 0.3))]
    return f"{table(['Check', 'Result'], rows)}\n\n{table(header, studies)}"
