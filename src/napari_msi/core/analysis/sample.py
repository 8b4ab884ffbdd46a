"""The analysis of the simulated brain, which the demo and the viewer's sample both show."""

from typing import Any

from napari_msi.core.analysis.annotation.verb import annotate
from napari_msi.core.analysis.embedding.verb import embed
from napari_msi.core.analysis.histology.verb import register
from napari_msi.core.analysis.regions.verb import segment
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.extraction.extract import extract_features
from napari_msi.core.data.sections.section import Section, open_imzml
from napari_msi.core.methods.pca import PCA
from napari_msi.core.simulate.samples import sample_section_path, stain_beside


def analyse_sample(progress: Progress) -> tuple[Section, dict[str, Any]]:
    """The section and its results. The regions come last, so that they lie on top."""
    progress(0, "Simulating the sample")
    path, reports = sample_section_path(), iter(progress.split(5))
    section = open_imzml(path)
    # The raw spectra are not checked for drift: they have none, and a first check compiles slowly.
    features = extract_features(section, progress=next(reports))
    results: dict[str, Any] = {"annotation": annotate(features, progress=next(reports))}
    # A VAE would double the wait, and the regions do not depend on the choice.
    results["embedding"] = embed(features, PCA(), denoise=True, progress=next(reports))
    regions = segment(results["embedding"], random_state=defaults.SEED, progress=next(reports))
    placed = register(features, stain_beside(path), progress=next(reports))
    return section, results | {"histology": placed.with_regions(regions), "regions": regions}
