"""Features as centroided imzML, for Cardinal or METASPACE."""

import contextlib
import os
import re
from pathlib import Path

from napari_msi.core.base.atomic import replacing_together
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features, layout_of, origin_of, recipe_of
from napari_msi.core.imzml.files import find_binary
from napari_msi.core.imzml.writer import pair_of, write_pair


def export_imzml(
    path: str | os.PathLike[str], features: Features, *, progress: ProgressCallback | None = None
) -> list[Path]:
    """Write the features, as normalised, to imzML.

    Peaks and binned centroids are marked as a peak table, and so reopen with the same m/z values.
    Ion mobility is written as a third array. Earlier files are all replaced, or none is.

    Parameters
    ----------
    path
        The file, ending in .imzML. In a study, each section's name is added to it.
    features
        From `extract_features`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    list of pathlib.Path
        The .imzML files, one for each section.

    See Also
    --------
    export_table

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> [path.name for path in msi.export_imzml("peaks.imzML", features)]
    ['peaks.imzML']
    """
    path, layout = Path(path).expanduser(), layout_of(features)
    if path.suffix.lower() != ".imzml":
        raise InputError(f"{path} is no name for an imzML file. End it with .imzML.")
    paths = [path]
    if len(layout.grids) > 1:
        names = [re.sub(r"[^\w.-]", "_", name) for name in layout.grids]
        if len({name.casefold() for name in names}) < len(names):
            names = [f"{n}_{name}" for n, name in enumerate(names, 1)]
        paths = [path.with_stem(f"{path.stem}_{name}") for name in names]
    raw, targets = _raw_files(features), [file for one in paths for file in pair_of(one)]
    for target in targets:
        if os.path.exists(target) and any(map(target.samefile, raw)):  # noqa: PTH110
            raise InputError(f"{target} holds the raw data of these features. Choose another name.")
    reports = Progress(progress).split(len(paths))
    with replacing_together(targets) as drafts:
        for name, header, binary, report in zip(
            layout.grids, drafts[::2], drafts[1::2], reports, strict=True
        ):
            _write_section(header, binary, features, name, report)
    return paths


def _write_section(
    header: Path, binary: Path, features: Features, name: str, progress: Progress
) -> None:
    layout, source = layout_of(features), origin_of(features).inputs[name]
    grid = layout.grids[name]
    is_profile = recipe_of(features).is_grid and "profile" in source["Mode"]
    opened = (origin_of(features).opened_by or {}).get(name)
    opened_with: Options = opened[1] if opened else {}
    mobility = [] if (own := recipe_of(features).mobilities) is None else [own]
    write_pair(
        header,
        binary,
        ((features.mz, row, *mobility) for row in features.intensities[layout.rows[name]]),
        grid.coordinates + (1 - grid.origin).clip(0),  # readers rely on counting from 1
        continuous=True,
        has_mobility=bool(mobility),
        centroided=not is_profile,
        is_table=not is_profile,
        progress=progress,
        pixel_size=grid.pixel_size,
        polarity=source["Polarity"],
        instrument=None if source["Instrument"] == "not given" else source["Instrument"],
        ms_level=opened_with.get("ms_level") or 1,
    )


def _raw_files(features: Features) -> list[Path]:
    """The imzML pairs behind the features. A table has none, and arrays have only a name."""
    found = []
    for header in (Path(file) for file in origin_of(features).files.values()):
        if header.suffix.lower() == ".imzml":
            found += [header, header.with_suffix(".ibd")]
            with contextlib.suppress(ValueError, OSError):
                found.append(find_binary(header))  # in any letter case
    return list(filter(os.path.isfile, found))  # which, unlike Path's, takes any text
