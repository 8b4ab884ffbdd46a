"""What a section is, in words. It reads a few spectra at most, so it answers at once."""

from __future__ import annotations

from napari_msi.core.data.section import Section


def describe(section: Section) -> dict[str, str]:
    reader, size = section._reader, section.pixel_size
    examples = [mz for mz, _ in section._examples(200) if len(mz)]
    mz_range = "none"
    if examples:
        mz_range = f"{min(mz[0] for mz in examples):.4f} to {max(mz[-1] for mz in examples):.4f}"
        if not reader.index.is_continuous and len(section) > 200:
            mz_range += " (in 200 of the spectra)"
    fewest, most = reader.index.count.min(), reader.index.count.max()
    mode = ["continuous" if reader.index.is_continuous else "processed"]
    mode += ["profile" if section.is_profile else "centroid"] + [
        "zlib"
    ] * reader.index.is_compressed
    *planes, rows, columns = section.shape
    return {
        "File": str(section.path),
        "Instrument": reader.metadata.instrument or "not given",
        "Polarity": section.polarity or "not given",
        "Mode": ", ".join(mode),
        "Spectra": f"{len(section):,}",
        "Points each": f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}",
        "m/z range": mz_range,
        "Grid": f"{columns} × {rows} pixels (x × y)" + "".join(f", {n} planes" for n in planes),
        "Pixel size": f"{size[1]:g} × {size[0]:g} µm (x × y)" if size else "not given",
    }


def harmless_errors(section: Section) -> list[str]:
    """What the header gets wrong without affecting any result."""
    notes, declared = list(section._reader.notes), section._reader.metadata.declared_kind
    seen = "profile" if section.is_profile else "centroid"
    if declared not in (None, seen):
        notes.append(f"it is declared {declared}, but its spectra look like {seen}s.")
    return notes
