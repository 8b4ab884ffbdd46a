"""The NLPCA paper's examples, and a large section with a gradient."""

import numpy as np
from scipy.special import softmax
from scipy.stats import spearmanr
from sklearn.impute import KNNImputer, SimpleImputer

from benchmarks.common import DATA, public, table, timed
from napari_msi import core as msi

import planted  # isort: skip


def errors(holed, truth, seed):
    model = msi.NLPCA(random_state=seed).fit(holed)
    filled = [
        model.impute(holed),
        *(i.fit_transform(holed) for i in (KNNImputer(n_neighbors=10), SimpleImputer())),
    ]
    return model, [((one - truth)[np.isnan(holed)] ** 2).mean() for one in filled]


def helix(seed):
    clean, holed = planted.helix(seed)
    curve = planted.helix_points(np.linspace(-1, 1, 1000))
    best = (
        softmax(-np.nansum((holed[:, None] - curve) ** 2, axis=2) / (2 * 0.05**2), axis=1) @ curve
    )
    return [*errors(holed, clean, seed)[1], ((best - clean)[np.isnan(holed)] ** 2).mean()]


def circle(seed, circular):
    X, _ = planted.circle(seed)
    model = msi.NLPCA(circular=circular, random_state=seed).fit(X)
    return np.sqrt(((model.inverse_transform(model.transform(X)) - X) ** 2).sum(axis=1).mean())


def run():
    helices = np.array([helix(seed) for seed in range(10)])
    metabolites, hours = planted.cold_stress(public("tables/cold_stress.csv"))
    whole = metabolites.to_numpy()
    model = msi.NLPCA(random_state=0).fit(whole)
    time = model.transform(whole)[:, 0]
    leader = metabolites.columns[np.abs(model.influence(np.median(time[hours <= 1]))).argmax()]
    cold, order = [], []
    for seed in range(5):
        holed = np.where(np.random.default_rng(seed).random(whole.shape) < 0.2, np.nan, whole)
        fitted, error = errors(holed, whole, seed)
        cold.append(error)
        order.append(abs(spearmanr(fitted.transform(holed)[:, 0], hours)[0]))

    place = planted.waves(DATA / "planted.imzML", 0, (250, 400), 500)
    features = msi.extract_features(msi.open_imzml(DATA / "planted.imzML"))
    seconds, found = timed(lambda: msi.trace(features))
    linear = msi.embed(features, msi.PCA()).scores[:, 0]
    imputed = [
        ("Helix, median of ten seeds", np.median(helices, axis=0)),
        ("Helix, worst of ten seeds", helices.max(axis=0)),
        ("Cold stress, 20 % removed, median of five", np.median(cold, axis=0)),
    ]
    circles = (np.median([circle(seed, closed) for seed in range(5)]) for closed in (False, True))
    return (
        table(
            ["Mean squared error of imputation", "NLPCA", "10 neighbours", "Mean", "Best possible"],
            [[name, *(f"{value:.3f}" for value in values), ""][:5] for name, values in imputed],
        )
        + "\n\n"
        + table(
            ["Measure", "Result"],
            [
                (
                    "Circle with noise 0.05: residual, open and circular",
                    "{:.3f} and {:.3f}".format(*circles),
                ),
                ("Cold stress: Spearman with time", f"{abs(spearmanr(time, hours)[0]):.3f}"),
                ("The same with 20 % removed, worst of five", f"{min(order):.3f}"),
                ("First in the early ranking", leader),
                (
                    "Gradient: Spearman of the trajectory",
                    f"{abs(spearmanr(place, found.scores[:, 0])[0]):.4f}",
                ),
                (
                    "Gradient: Spearman of the first principal component",
                    f"{abs(spearmanr(place, linear)[0]):.2f}",
                ),
                ("`trace` on its 100,000 pixels × 500 ions", f"{seconds:.1f} s"),
            ],
        )
    )
