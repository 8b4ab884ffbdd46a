"""The kinds of result, and the protocols that they follow. This module loads no heavy library."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Protocol, TypeGuard, TypeVar, cast

from napari_msi.core.base.errors import InputError, listed

if TYPE_CHECKING:
    from napari_msi.core.analysis.presenting import Columns, Output, Stored
    from napari_msi.core.base.provenance import Provenance
    from napari_msi.core.data.features.features import Features
    from napari_msi.core.plotting.maps import Map

T = TypeVar("T")

# The name of each result's class, and its folder.
KINDS = {
    "Quality": "quality",
    "Histology": "histology",
    "Annotation": "annotation",
    "Embedding": "embedding",
    "Regions": "regions",
    "Sources": "sources",
    "Trajectory": "trajectory",
    "DistanceProfile": "profile",
    "Amounts": "amounts",
    "Comparison": "comparison",
    "Biomarkers": "biomarkers",
    "Classifier": "classifier",
}


class Result(Protocol):
    """What a verb returns."""

    @property
    def features(self) -> Features | None: ...

    @property
    def provenance(self) -> Provenance: ...

    def summary(self) -> str: ...


class Presenter(Protocol):
    """The module `present` in a kind's folder. It takes the results of that kind.

    It may also give the viewer `pictures` on grids of their own and `masks` over them, and a
    `figure` to export in place of its maps.
    """

    FILES: str  # all that `outputs` may name; overwriting a results folder removes them
    CITATIONS: Mapping[str, str]  # by the words that cite each
    STORED: tuple[Stored, ...]  # the result's class, and those of its parts

    def maps(self, result: Result) -> list[Map]:
        """Its pictures, for layers, figures and OME-TIFF."""

    def columns(self, result: Result) -> Columns:
        """Its values for each pixel and each ion, for CSV and AnnData."""

    def outputs(self, result: Result) -> Iterator[Output]:
        """Its tables and figures, for the results folder and the report."""

    def sentences(self, result: Result) -> str:
        """Its part of the methods paragraph."""

    def call(self, result: Result) -> str:
        """The Python expression that remakes it from `features` and `data`."""


def kind_of(thing: object) -> str:
    """The name of one of our classes, and "" for any other."""
    ours = (cls for cls in type(thing).__mro__ if cls.__module__.startswith("napari_msi."))
    return next((cls.__name__ for cls in ours), "")


def is_result(thing: object) -> TypeGuard[Result]:
    return kind_of(thing) in KINDS


def features_of(result: Result) -> Features:
    """The features of a result that has values for their pixels."""
    assert result.features is not None
    return result.features


def presenter(kind: str) -> Presenter:
    return cast(Presenter, importlib.import_module(f"{__package__}.{KINDS[kind]}.present"))


def presenter_of(result: object) -> Presenter:
    if not is_result(result):
        raise InputError(f"A {type(result).__name__} is no result. Give what a verb returned.")
    return presenter(kind_of(result))


def with_opening(features: Features | None, results: Mapping[str, T]) -> dict[str, T | Result]:
    """Every report begins with a quality check: the one given, or else that of the features."""
    from napari_msi.core.analysis.quality.verb import check_quality

    opening: dict[str, T | Result] = {
        name: one for name, one in results.items() if kind_of(one) == "Quality"
    }
    if not opening and features is not None:
        opening = {"quality_" if "quality" in results else "quality": check_quality(features)}
    return opening | dict(results)


def findings_of(results: Iterable[Result]) -> list[str]:
    """What the quality checks among these found, as warnings for the top of a report."""
    from napari_msi.core.analysis.quality.verb import Quality

    return [
        f"The quality check found “{kind}” in {listed(own['section'])}. See its chapter."
        for result in results
        if isinstance(result, Quality)
        for kind, own in result.findings.groupby("kind", sort=False)
    ]
