"""The analysis of the simulated brain, which the demo and the viewer's sample both show."""

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base.progress import Progress
from napari_msi.core.simulate.samples import sample_section_path, stain_beside


def analyse_sample(progress: Progress) -> tuple[msi.Section, msi.Features, dict[str, Result]]:
    """The regions come last among the results, so that they lie on top."""
    progress(0, "Simulating the sample")
    section = msi.open_section(path := sample_section_path())
    # The raw spectra are not checked for drift: they have none, and a first check compiles slowly.
    features = msi.prepare(section, recalibrate=False, progress=progress.part(0, 0.2))
    _, results = msi.analyze(
        features,
        model=msi.PCA(),  # a VAE would double the wait, and the regions do not depend on it
        denoise=True,
        annotate=True,
        stain=stain_beside(path),
        progress=progress.part(0.2, 1),
    )
    return (
        section,
        features,
        {name: results[name] for name in ("annotation", "embedding", "histology", "regions")},
    )
