"""`register`: laying a stain over a section."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from napari_msi.core.analysis.histology import photograph
from napari_msi.core.analysis.histology.placing import (
    place_by_landmarks,
    place_by_search,
    place_by_teach_points,
)
from napari_msi.core.analysis.histology.result import Histology, by_section
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.data.features.features import Features, layout_of, name_of, origin_of
from napari_msi.core.slides.images import open_scan
from napari_msi.core.slides.scan import Scan

Stain = str | os.PathLike[str] | np.ndarray | Scan


def register(
    features: Features,
    stain: Stain | Mapping[str, Stain] | None = None,
    landmarks: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    warp: bool = False,
    progress: ProgressCallback | None = None,
) -> Histology:
    """Lay a scan of the stained tissue over the section, at any turn, mirror image and scale.

    It warns if the fit is poor, if another placement fits about as well, or if the section seems
    bent or torn. Pen strokes, bubbles and a coverslip's edge are ignored.

    Parameters
    ----------
    features
        From `extract_features`.
    stain
        A PNG, JPEG or TIFF file such as SVS or NDPI, or an array. For a study, a mapping of such by
        section; by default, the design's column `stain`, with the outlines in its column `areas`.
        A Bruker run's default is the photograph that its .mis names, which is placed by its teach
        points. Giving that photograph, or the .mis, does the same.
    landmarks
        To place it by hand, `(on_section, on_stain)`: two lists of three or more matching points,
        each a row and a column. For a study, a mapping of such by section.
    warp
        Bend the stain smoothly through five or more landmarks, as a neighbouring section needs.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Histology
        The placement, which carries points, outlines and regions between stain and section.

    See Also
    --------
    compare_areas

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(30, 40), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> ions = np.dstack([features.image(mz) for mz in features.mz[:3]])
    >>> stain = np.rot90(np.sqrt(ions).repeat(4, axis=0).repeat(4, axis=1))
    >>> placed = msi.register(features, stain)
    >>> placed.to_section([[77.5, 41.5]]).round().tolist()
    [[10.0, 20.0]]
    """
    require_features(features, "register")
    grids, files = layout_of(features).grids, origin_of(features).files
    outlines: Mapping[str, str] = {}
    if stain is None:
        stain, outlines = (named_in_design(features, column) for column in ("stain", "areas"))
    stains: dict[str, Stain] = by_section(stain, grids, "stain")
    if not stains:
        raise InputError(
            f"No stain was given for {name_of(features)}. Give its file, or name the files in a "
            "column stain of the study's design."
        )
    pairs: dict[str, ArrayLike] = {}
    if landmarks is not None:
        pairs = by_section(landmarks, stains, "landmarks")
    if warp and not pairs:
        raise InputError(f"A warp of {listed(stains)} needs landmarks. Give five or more pairs.")
    placements, runs = {}, photograph.runs_with_sequences(features)
    for (name, source), report in zip(
        stains.items(), Progress(progress).split(len(stains)), strict=True
    ):
        if len(grids[name].shape) > 2:
            raise InputError(
                f"{files[name]} has several planes, and a stain shows one. Export that plane as a "
                "file of its own."
            )
        scan = open_scan(photograph.named_by(source, runs.get(name), files[name]))
        if name in pairs:
            found = place_by_landmarks(grids[name], name, scan, pairs[name], warp=warp)
        elif name in runs and photograph.is_taught(scan, runs[name]):
            found = place_by_teach_points(grids[name], name, scan, runs[name])
        else:
            found = place_by_search(features, name, scan, report)
        placements[name] = found
        for warning in found.warnings[len(scan.warnings) :]:  # the scan has raised its own
            warn(warning)
        report(1, "Placing the stain")
    warnings = [warning for one in placements.values() for warning in one.warnings]
    made = record("register", files, warp=warp) | {"doubts": warnings}
    placed = Histology(features, None, made, placements)
    return placed.with_outlines(outlines) if outlines else placed


def named_in_design(features: Features, column: str) -> Mapping[str, str]:
    """The files in the design's column "stain" or "areas", by section.

    Where the design names no stains, they are the photographs of flexImaging's sequences.
    """
    study = origin_of(features).study or {}
    named = study.get("stain", {}) if column == "stain" else study.get("areas", {})
    if column == "stain" and not named:
        named = photograph.photographs_of(features)
    return {name: path for name, path in named.items() if name in layout_of(features).grids}
