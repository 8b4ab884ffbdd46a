"""`study` on one and on ten million pixels. Links to a few files stand for the sections."""

import os
import shutil

import pandas as pd

from benchmarks.common import DATA, command, table
from napari_msi import core as msi

N_FILES, SHAPE = 4, (424, 424)  # about 100,000 pixels of tissue each


def linked_design(name, n_sections, **options):
    """A design whose sections are links to a few simulated ones, which are kept between runs."""
    folder = DATA / name
    if not (folder / "design.csv").exists():
        msi.simulate_study(folder, n_subjects=N_FILES, n_sections=1, **options)
    originals, links = pd.read_csv(folder / "design.csv"), folder / f"links_{n_sections}"
    shutil.rmtree(links, ignore_errors=True)
    links.mkdir()
    design = originals.iloc[[n % N_FILES for n in range(n_sections)]].reset_index(drop=True)
    for n, file in design["file"].items():
        for suffix in (".imzML", ".ibd"):
            os.link((folder / file).with_suffix(suffix), links / f"s{n}{suffix}")
    design["file"] = [f"s{n}.imzML" for n in design.index]
    design.to_csv(links / "design.csv", index=False)
    return links / "design.csv"


def whole_study(design, *flags, **settings):
    return command("study", design, "--out", DATA / "out", "--overwrite", *flags, **settings)


def tested_study(design):
    """Without the cache, from which every further link would come."""
    return whole_study(design, "--fixed", "group", "--random", "subject", NAPARI_MSI_CACHE_GB="0")


def run():
    rows, before = [], None
    for n_sections in (10, 100):
        design = linked_design("large_study", n_sections, shape=SHAPE, n_ions=100)
        seconds, memory = tested_study(design)
        regions = pd.read_csv(DATA / "out" / "regions.csv")
        n_ions = len(pd.read_csv(DATA / "out" / "ions.csv"))
        growth = f"{seconds / before:.1f}×" if before else ""
        size = f"{regions['pixels'].sum():,} × {n_ions}"
        rows.append(
            (n_sections, size, len(regions), f"{seconds:.0f} s", growth, f"{memory:.2f} GiB")
        )
        before = seconds
    shutil.rmtree(DATA / "out")
    header = ["Sections", "Tissue pixels × ions", "Regions", "Time", "Over the row above"]
    return table([*header, "Allocated"], rows)
