"""Writing imzML, through pyimzML."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from napari_msi.core.base.progress import SILENT, Progress

_PIXEL_SIZE = (
    '      <cvParam cvRef="IMS" accession="{}" name="{}" value="{!r}" unitCvRef="UO" '
    'unitAccession="UO:0000017" unitName="micrometer"/>\n'
)


def write_imzml(
    path: Path,
    spectra: Iterable[tuple[np.ndarray, np.ndarray]],
    coordinates: np.ndarray,
    *,
    continuous: bool,
    centroided: bool,
    pixel_size: tuple[float, float] | None = None,
    polarity: str | None = None,
    mz_dtype: type = np.float64,
    progress: Progress = SILENT,
) -> None:
    """Write `path` and its .ibd. Earlier files are replaced only once both are complete."""
    from pyimzml.ImzMLWriter import ImzMLWriter

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
        draft = Path(folder, "draft.imzML")
        with ImzMLWriter(
            str(draft),
            mz_dtype=mz_dtype,
            mode="continuous" if continuous else "processed",
            spec_type="centroid" if centroided else "profile",
            polarity=polarity if polarity in ("positive", "negative") else None,
        ) as writer:
            writer.run_id = "run"  # pyimzML would write the whole path here, unescaped
            placed = zip(spectra, coordinates.tolist(), strict=True)
            for done, ((mz, intensity), position) in enumerate(placed):
                if not done % 1000:
                    progress(done / len(coordinates), "Writing spectra")
                if not len(mz):  # pyimzML cannot write an empty spectrum
                    mz, intensity = np.ones(1), np.zeros(1)
                writer.addSpectrum(mz, intensity, tuple(position))
        header = Path(folder, "header.imzML")
        with draft.open() as source, header.open("w", encoding="latin-1") as target:
            for line in source:
                if pixel_size and "</scanSettings>" in line:  # pyimzML has no option for it
                    y, x = map(float, pixel_size)
                    target.write(_PIXEL_SIZE.format("IMS:1000046", "pixel size (x)", x))
                    target.write(_PIXEL_SIZE.format("IMS:1000047", "pixel size y", y))
                target.write(line)
        draft.with_suffix(".ibd").replace(path.with_suffix(".ibd"))
        header.replace(path)
