"""Several sections and their design."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Self, TypedDict

import pandas as pd

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Options, step
from napari_msi.core.data.sections.opening import (
    READERS,
    content_of,
    main_path,
    open_section,
    reader_for,
)
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.imzml import files
from napari_msi.core.slides.formats import FOREIGN_SUFFIXES, SCAN_SUFFIXES
from napari_msi.core.tables.files import SUFFIXES

PathLike = str | os.PathLike[str]


class StudyRecord(TypedDict, total=False):
    name: str
    summary: str
    design: str | None  # its file
    slide: str  # the file whose samples are the sections
    aligned: list[Options]  # of each alignment
    doubts: list[str]  # the warnings
    stain: dict[str, str]  # files by section, and so are the areas
    areas: dict[str, str]


class Study:
    """Several sections and their design. Made by `open_study` or `split_section`.

    A `with` block closes it at its end.

    Attributes
    ----------
    sections
        Each `Section`, by name.
    design
        A row of covariates for each section, by name.
    name
        What reports call the study.

    See Also
    --------
    align

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> study = msi.open_study(made.design_path)
    >>> len(study.sections)
    8
    """

    def __init__(
        self,
        sections: Mapping[str, Section],
        design: pd.DataFrame,
        name: str,
        *,
        steps: StudyRecord,
    ) -> None:
        self.sections, self.design, self.name = dict(sections), design, name
        self._steps = steps

    def __len__(self) -> int:
        return len(self.sections)

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {self.summary()}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the files of all sections, as `Section.close` does."""
        for section in self.sections.values():
            section.close()

    def without(self, *names: str) -> Self:
        """The study without some sections, such as those that `check_quality` has flagged.

        Parameters
        ----------
        names
            The sections to leave out.

        Returns
        -------
        Study
            A new one. The methods paragraph says what was left out.
        """
        left_out = [str(name) for name in names]
        if (unknown := set(left_out) - set(self.sections)) or set(left_out) == set(self.sections):
            fault = f"has no section {listed(sorted(unknown))}" if unknown else "would be empty"
            raise InputError(f"{self.name} {fault}. Leave out some of {listed(self.sections, 20)}.")
        sentence = f"These sections were left out: {', '.join(left_out)}."
        done = [step("without", sentence, {"names": left_out})] if left_out else []
        kept = {
            name: Section(spectra_of(one).changed(steps=[*spectra_of(one).steps, *done]))
            for name, one in self.sections.items()
            if name not in left_out
        }
        return type(self)(kept, self.design.loc[list(kept)], self.name, steps=self._steps)

    @property
    def drift(self) -> pd.DataFrame | None:
        """After `align`, a row per section and landmark: its offset in ppm before and after."""
        tables = {name: section.drift for name, section in self.sections.items()}
        if any(table is None for table in tables.values()):
            return None
        return pd.concat(tables, names=["section"]).reset_index(0).reset_index(drop=True)

    def summary(self) -> str:
        """The sections, and how well their m/z scales agree.

        Returns
        -------
        str
            One line of plain words.
        """
        if "slide" in self._steps and not self._steps["aligned"]:
            return f"{len(self)} samples of one run, which share its m/z scale."
        if (drift := self.drift) is None:
            return f"{len(self)} sections, not aligned."
        before, after = drift[["before_ppm", "after_ppm"]].abs().quantile(0.95)
        meaning = (
            "The scale is calibrated to the reference masses."
            if self._steps["aligned"][-1]["reference"]
            else "That is agreement between sections, not true masses."
        )
        return (
            f"{len(self)} sections. 95 % of their landmarks were within {before:.1f} ppm of the "
            f"common scale, and are now within {after:.1f} ppm. {meaning}"
        )


def open_study(
    design: PathLike | Iterable[PathLike],
    *,
    partial: bool = False,
    ms_level: int | None = None,
    profile: bool = False,
    progress: ProgressCallback | None = None,
) -> Study:
    """Open several sections, which are named after their files.

    Parameters
    ----------
    design
        A list of files, or a CSV, TSV or xlsx table with a column `file` and any covariates. Its
        paths are relative to the table, and lead to whatever `open_section` reads. A column
        `positions` names the file of positions for a peak table that has none. Columns `stain`
        and `areas` name each section's scan and its GeoJSON outlines, for `register`.
    partial
        Salvage the complete spectra of a file that was cut short.
    ms_level
        The scans to use, of a file with several MS levels. By default, the lowest level.
    profile
        For Bruker TSF runs, read their profiles in place of their centroids.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Study
        The sections, and their rows of the design.

    See Also
    --------
    align

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> study = msi.open_study(made.design_path)
    >>> list(study.design)
    ['file', 'group', 'subject', 'day']
    """
    if isinstance(design, str | os.PathLike) and content_of(Path(design)) in READERS:
        design = [design]
    if isinstance(design, str | os.PathLike):
        from napari_msi.core.data.tables import read_table

        source = Path(design).expanduser().absolute()
        table = read_table(source, required=["file"], text_columns=["file"])
        folder, where, title = source.parent, str(source), f"{source.parent.name}/{source.name}"
    else:
        table = pd.DataFrame({"file": [os.fspath(path) for path in design]})
        folder, where, title = Path.cwd(), "The list of files", "study"
    if table.empty:
        raise InputError(f"{where} names no files. Give a row for each section.")
    paths = _find_all(table["file"], folder, where)
    names = _names(paths)
    reports = Progress(progress).split(len(paths))
    places = _positions_files(table, paths, folder, where)
    histology = {
        column: _named_files(table, column, suffixes, names, folder, where)
        for column, suffixes in (
            ("stain", SCAN_SUFFIXES + FOREIGN_SUFFIXES),
            ("areas", (".geojson", ".json")),
        )
    }
    if lacking := [name for name in histology["areas"] if name not in histology["stain"]]:
        raise InputError(
            f"{where} has areas but no stain for {listed(lacking)}. In a column stain, name the "
            "scan on which they were drawn."
        )
    reading: Options = {"partial": partial, "ms_level": ms_level, "profile": profile}
    sections = {
        name: open_section(path, positions=own, **reading, progress=report)
        for name, path, own, report in zip(names, paths, places, reports, strict=True)
    }
    _require_one_polarity(sections, where)
    warnings = []
    if len({section.is_profile for section in sections.values()}) > 1:
        profiles = [name for name, section in sections.items() if section.is_profile]
        warnings.append(
            f"{where}: {listed(profiles)} hold profiles and the rest centroids, whose intensities "
            "compare poorly. Export all sections alike."
        )
        warn(warnings[-1])
    file = where if isinstance(design, str | os.PathLike) else None
    steps: StudyRecord = {"design": file, "aligned": [], "doubts": warnings}
    if histology["stain"]:
        steps["stain"] = histology["stain"]
    if histology["areas"]:
        steps["areas"] = histology["areas"]
    return Study(sections, table.set_axis(pd.Index(names, name="section")), title, steps=steps)


def _find_all(typed: pd.Series, folder: Path, where: str) -> list[Path]:
    found, missing = [], []
    for row, text in enumerate(typed, 1):
        if pd.isna(text) or not text.strip():
            missing.append(f"(section {row} has an empty cell)")
        elif (path := _find(text.strip().strip('"'), folder)) is None:
            missing.append(text)
        elif reader_for(path) != "imzml":
            found.append(main_path(path.absolute()))
        else:
            try:
                found.append(files.find_header(path))
                files.find_binary(found[-1])
            except InputError:
                missing.append(
                    path.with_suffix(".imzML" if path.suffix.lower() == ".ibd" else ".ibd").name
                )
    if missing:
        raise InputError(
            f"{where}: these files were not found: {', '.join(missing)}. Paths are relative to "
            f"{folder}. Correct them, or copy the files there."
        )
    if repeated := [path for path, n in Counter(p.resolve() for p in found).items() if n > 1]:
        raise InputError(f"{where} lists {listed(repeated)} more than once. Keep one row for each.")
    return [files.as_on_disk(path) for path in found]  # they name the sections on every system


def _positions_files(
    table: pd.DataFrame, paths: list[Path], folder: Path, where: str
) -> list[Path | None]:
    """The files in the column `positions`, which is then no covariate, unless it names none."""
    found: list[Path | None] = [None] * len(paths)
    for name in [name for name in table if name.lower() == "positions"]:
        for row, (text, path) in enumerate(zip(table[name], paths, strict=True)):
            if reader_for(path) == "table" and Path(str(text)).suffix.lower() in SUFFIXES:
                found[row] = _find(text.strip('"'), folder)
                if found[row] is None:
                    raise InputError(
                        f"{where}: the positions {text} were not found. Paths are relative to "
                        f"{folder}. Correct the path, or copy the file there."
                    )
        if any(found):
            del table[name]
    return found


def _named_files(
    table: pd.DataFrame,
    column: str,
    suffixes: tuple[str, ...],
    sections: list[str],
    folder: Path,
    where: str,
) -> dict[str, str]:
    """The files in a column, by section. A column that names none, as of "H&E", is a covariate."""
    found = {}
    for heading in [name for name in table if name.lower() == column]:
        cells = table[heading].set_axis(sections).dropna().astype(str).str.strip('" ')
        files_there = (text for text in cells if Path(text).suffix and _find(text, folder))
        if not cells.str.lower().str.endswith(suffixes).any() and not any(files_there):
            continue
        for section, text in cells[cells != ""].items():
            if (path := _find(text, folder)) is None:
                raise InputError(
                    f"{where}: {text}, in the column {heading}, was not found. Paths are relative "
                    f"to {folder}. Correct the path, or copy the file there."
                )
            found[section] = str(path.absolute())
        del table[heading]
    return found


def _find(text: str, folder: Path) -> Path | None:
    """The file that a path means, in any letter case, with either slash, with or without suffix."""
    if _is_openable(exact := folder / os.path.expanduser(text)):  # noqa: PTH111
        return exact
    windows = PureWindowsPath(text)
    parts = windows.parts[1:] if windows.anchor else windows.parts
    if windows.anchor and not windows.drive and (path := _walk(Path("/"), parts)):
        return path
    # A full path from another computer: the longest tail of it that lies beside the table.
    for start in range(len(parts) if windows.anchor else 1):
        if path := _walk(folder, parts[start:]):
            if windows.anchor:
                warn(f"{text} is not on this computer, so {path} was taken for it.")
            return path
    return None


def _walk(folder: Path, parts: tuple[str, ...]) -> Path | None:
    for depth, part in enumerate(parts, 1):
        is_last = depth == len(parts)
        fits = _is_openable if is_last else Path.is_dir
        wanted = {files.fold_name(part + end) for end in (("", ".imzML") if is_last else ("",))}
        if fits(folder / part):
            folder /= part
            continue
        alike = [path for path in folder.glob("*") if files.fold_name(path.name) in wanted]
        alike = [path for path in alike if fits(path)]
        if is_last and not alike and (run := files.as_on_disk(folder / f"{part}.d")).is_dir():
            return run
        if len(alike) > 1:
            raise InputError(f"{part!r} could be any of {listed(alike)}. Spell it as on disk.")
        if not alike:
            return None
        folder = alike[0]
    return folder if _is_openable(folder) else None


def _is_openable(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and content_of(path) in ("bruker", "unsupported"))


def _names(paths: list[Path]) -> list[str]:
    """Each file's stem, after as many of its folders as it takes to tell them apart."""
    parts = [(*path.parent.parts, path.stem) for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["/".join(each[-depth:]) for each in parts]
        if len(set(names)) == len(names):
            return names
    return (
        [path.name for path in paths]
        if len({p.name for p in paths}) == len(paths)
        else list(map(str, paths))
    )


def _require_one_polarity(sections: Mapping[str, Section], where: str) -> None:
    by_polarity: dict[str, list[str]] = {}
    for name, section in sections.items():
        if section.polarity is not None:
            by_polarity.setdefault(section.polarity, []).append(name)
    if len(by_polarity) > 1 or "mixed" in by_polarity:
        kinds = "; ".join(f"{kind}: {listed(names)}" for kind, names in by_polarity.items())
        raise InputError(
            f"{where} mixes polarities ({kinds}), whose ions cannot be compared. "
            "Make a study for each polarity."
        )


def record_of(study: Study) -> StudyRecord:
    """Its name, summary, design file, warnings and alignments, for a provenance."""
    return {"name": study.name, "summary": study.summary(), **study._steps}


def with_sections(
    study: Study, sections: Mapping[str, Section], alignment: Options | None = None
) -> Study:
    aligned = study._steps["aligned"] + ([alignment] if alignment else [])
    return Study(sections, study.design, study.name, steps=study._steps | {"aligned": aligned})
