"""How well embeddings and regions recover planted tissue, and how they do on a real seed."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import DATA, public, table
from napari_msi import core as msi
from napari_msi.core.plotting import drawing

import planted  # isort: skip

SEEDS = range(3)
PATH = DATA / "planted.imzML"


def embeddings(section, seed, **options):
    features = msi.extract_features(section)
    return [
        msi.embed(features, model, **options) for model in (msi.PCA(), msi.VAE(random_state=seed))
    ]


def thirteen_classes(seed):
    made = msi.simulate_section(
        PATH, shape=(60, 70), n_regions=13, contrast=0.17, random_state=seed
    )
    regions = (msi.segment(e, 13, smoothing=0) for e in embeddings(made.section, seed))
    return [[adjusted_rand_score(made.labels, found.labels) for found in regions]]


def faint(seed, line):
    labels, on_line = planted.faint_tissue(PATH, seed, 0.062, line=line)
    columns = []
    for embedding in embeddings(msi.open_imzml(PATH), seed):
        both = [msi.segment(embedding, labels.max() + 1, smoothing=s) for s in (0, 1)]
        index = [adjusted_rand_score(labels.ravel(), regions.labels) for regions in both]
        columns.append(index + [planted.line_kept(r.image(), labels, on_line) for r in both])
    return np.transpose(columns)


def automatic(seed):
    rows = []
    for shape in ((48, 64), (160, 200)):
        section = msi.simulate_section(PATH, shape=shape, random_state=seed).section
        rows.append([msi.segment(e).n_clusters for e in embeddings(section, seed)])
    return rows


def rescaled(seed):
    section = msi.simulate_section(PATH, random_state=seed).section
    labels = []
    for factor in (1, 1e6, 1e-6):
        spectra = (
            (mz, factor * values) for mz, values in map(section.spectrum, range(len(section)))
        )
        scaled = msi.open_imzml(planted.write(DATA / "scaled.imzML", spectra, section.coordinates))
        labels.append([msi.segment(e).labels for e in embeddings(scaled, seed)])
    return [
        [adjusted_rand_score(a, b) for a, b in zip(labels[0], other, strict=True)]
        for other in labels[1:]
    ]


def speckle(embedding):
    """The share of the picture's variance that lies between adjacent pixels."""
    rgba = embedding.rgb().astype(float)
    image = np.where(rgba[..., 3:] > 0, rgba[..., :3], np.nan)
    steps = np.nanmean([np.nanmean(np.diff(image, axis=axis) ** 2) for axis in (0, 1)]) / 2
    return steps / np.nanvar(image, axis=(0, 1)).mean()


def barley(seed):
    section = msi.open_imzml(public("tissue/barley_seed.imzML"))
    held_out = np.random.default_rng(seed).random(section.shape) < 0.2
    training = msi.extract_features(section, mask=~held_out)
    errors = [
        [e.mse for e in embeddings(section, seed, transform="logistic")],
        [
            msi.embed(training, model, transform="logistic").apply(section, mask=held_out).mse
            for model in (msi.PCA(), msi.VAE(random_state=seed))
        ],
    ]
    pictures = embeddings(section, seed)
    shown = [drawing.Picture(type(e.model).__name__, e.rgb(), None) for e in pictures]
    drawing.picture_figure(shown, "Barley seed").savefig(DATA / f"barley_{seed}.png")
    return [*(np.divide(pair, pair[0]) for pair in errors), list(map(speckle, pictures))]


def run():
    measures = [
        (thirteen_classes, ["13 classes, `smoothing=0`: index"]),
        *(
            (
                lambda seed, line=line: faint(seed, line),
                [
                    f"Line {kind}: {what}, {how}"
                    for what in ("index", "line kept")
                    for how in ("`smoothing=0`", "default")
                ],
            )
            for line, kind in (
                ("strand", "of known tissue"),
                ("own", "of new tissue"),
            )
        ),
        (automatic, [f"Six regions, {n} pixels: number chosen" for n in ("2,700", "28,000")]),
        (rescaled, [f"Intensities × {f}: index" for f in ("10⁶", "10⁻⁶")]),
        (
            barley,
            [
                "Barley, logistic: error over PCA's",
                "Barley, logistic, held out: error over PCA's",
                "Barley, defaults: speckle",
            ],
        ),
    ]
    rows = []
    for measure, names in measures:
        medians = np.median([measure(seed) for seed in SEEDS], axis=0)
        rows += [
            (name, *(f"{v:.3g}" for v in pair)) for name, pair in zip(names, medians, strict=True)
        ]
    return table(["Median of three seeds", "PCA", "VAE"], rows)
