"""Placing simulated and real stains, stains of other tissues, and a simulated whole slide."""

import itertools
import time
import warnings

import numpy as np
from PIL import Image

from benchmarks.common import DATA, isolated, public, table, timed
from napari_msi import core as msi

import planted_stains as stains  # isort: skip

REAL = {
    "Bladder": "mouse_bladder_79",
    "Tumour": "her2_tumour2",
    "Biopsy": "msir_biopsy",
    "Prostate spots": "prostate_spots",
}


def attempt(features, stain):
    """The result, and its seconds, fit, lead and whether it warned."""
    with warnings.catch_warnings(action="ignore", category=msi.InputWarning):
        seconds, placed = timed(lambda: msi.register(features, stain))
    row = placed.table.iloc[0]
    return placed, (seconds, row.fit, np.log1p(-row.fit) / np.log1p(-row.runner_up), row.doubtful)


def line(title, figures, errors=()):
    seconds, fit, lead, warned = np.array(figures, float).T
    spans = (f"{values.min():.2f} to {values.max():.2f}" for values in (fit, lead))
    error = f"{max(errors):.2f}" if len(errors) else ""
    row = [title, error, *spans, f"{warned.sum():.0f} of {len(warned)}", f"{seconds.max():.1f} s"]
    print(row, flush=True)
    return row


def simulated():
    right, wrong, errors = [], [], []
    made = [
        stains.section(DATA / f"stained_{seed}.imzML", seed, margin=0.15 * (seed % 2))
        for seed in range(20)
    ]
    for seed, (features, labels) in enumerate(made):
        image, matrix = stains.stain(labels, seed, room=1.1 + seed % 3)
        placed, figures = attempt(features, image)
        right.append(figures)
        errors.append(stains.worst_error(placed, matrix, labels > 0))
        if seed < 8:
            wrong.append(attempt(made[seed + 2][0], image)[1])
    return [line("Simulated, 9× finer", right, errors), line("Simulated, another seed", wrong)]


def real():
    rows, pairs = [], {}
    for title, name in REAL.items():
        features = msi.extract_features(msi.open_table(public(f"tissue/{name}.npz")))
        image = np.array(Image.open(public(f"tissue/{name}_optical.png")))
        pairs[name], (first, figures) = (features, image), attempt(features, image)
        pixels = np.argwhere(np.isfinite(features.image(features.mz[0])))
        tried, errors = [figures], []
        for seed in range(4):
            turned, matrix = stains.turned(image, 10 + seed, fill=255 * (seed % 2))
            placed, figures = attempt(features, turned)
            there = placed.to_section(stains.moved(matrix, first.to_image(pixels)))
            tried.append(figures)
            errors.append(np.linalg.norm(there - pixels, axis=1).max())
        rows.append(line(title, tried, errors))
    spots = np.load(public(f"tissue/{name}.npz"))
    miss = first.to_section(spots["optical_xy"][:, ::-1]) - np.c_[spots["y"], spots["x"]]
    miss = np.linalg.norm(miss, axis=1)
    others = [attempt(a[0], b[1])[1] for a, b in itertools.permutations(pairs.values(), 2)]
    text = (
        f"Against the source's own placement, the prostate's spots are {miss.mean():.1f} spots off "
        f"on average, and {miss.max():.1f} at most."
    )
    return [*rows, line("Real, another tissue", others)], text


def in_the_viewer(path, matrix, labels):
    """Opens the section, and with a `path` also places the slide and zooms in to its pixels."""
    import gui
    import napari

    viewer = napari.Viewer()
    gui.drop(viewer, DATA / "on_slide.imzML")
    panel = gui.panel(viewer, "Histology")
    gui.idle(gui.panel(viewer, "Spectrum"))
    if path is None:
        return None
    start = time.perf_counter()
    panel.open_stain(path)
    gui.idle(panel)
    gui.run(panel)
    seconds = time.perf_counter() - start
    for _ in range(8):
        viewer.scene.camera.zoom *= 2
        viewer.screenshot()
    assert viewer.layers[-1].data_level == 0
    return seconds, stains.worst_error(panel.result, matrix, labels > 0)


def slide():
    labels = stains.section(DATA / "on_slide.imzML")[1]
    matrix = stains.slide(path := DATA / "slide.ome.tif", labels, (30_000, 40_000), zoom=200)
    before = isolated(in_the_viewer, None, matrix, labels)[1]
    (seconds, error), after = isolated(in_the_viewer, path, matrix, labels)
    return (
        f"A simulated pyramid of 40,000 × 30,000 pixels is opened, placed within {error:.2f} "
        f"pixels and shown in {seconds:.1f} s. With a zoom to its full resolution, the viewer "
        f"allocates {after - before:.2f} GiB more than for the section alone."
    )


def run():
    rows, prostate = real()
    header = ["Stain", "Largest error, pixels", "Fit", "Lead", "Warnings", "Longest time"]
    return "\n\n".join([table(header, simulated() + rows), prostate, slide()])
