"""Mass spectrometry imaging without a screen: `from napari_msi import core as msi`.

Each name loads its libraries on first use, so that importing this costs nothing.
"""

from __future__ import annotations

import importlib
from typing import Any

_HOMES = {
    "InputError": "base.errors",
    "InputWarning": "base.errors",
    "open_imzml": "data.section",
    "Section": "data.section",
    "open_study": "data.study",
    "Study": "data.study",
    "align": "analysis.alignment",
    "simulate_study": "data.simulate_study",
    "leave_one_out": "analysis.validation",
    "extract_features": "data.extract",
    "Features": "data.features",
    "simulate_section": "data.simulate",
    "PCA": "methods.pca",
    "VAE": "methods.vae",
    "embed": "analysis.embedding",
    "Embedding": "analysis.embedding",
    "segment": "analysis.regions",
    "Regions": "analysis.regions",
    "compare_areas": "analysis.markers",
    "MetICA": "methods.metica",
    "unmix": "analysis.sources",
    "Sources": "analysis.sources",
    "NLPCA": "methods.nlpca",
    "trace": "analysis.trajectory",
    "Trajectory": "analysis.trajectory",
    "save": "export.results_file",
    "load": "export.results_file",
    "export_table": "export.tables",
    "export_image": "export.images",
    "export_imzml": "export.imzml",
    "write_report": "export.report",
    "MonotoneCCA": "methods.mcca",
    "find_biomarkers": "analysis.biomarkers",
    "Biomarkers": "analysis.biomarkers",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
