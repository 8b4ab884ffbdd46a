"""Garbage collection, early imports and the second process, for a command run from a shell."""

import atexit
import gc
import threading
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib import import_module

from napari_msi.cli import flags
from napari_msi.core.base import side
from napari_msi.core.base.progress import Progress

_WRITERS = "napari_msi.core.export.report", "napari_msi.core.export.results_file", "anndata"
_UNDER_WAY = 0.01  # of the analysis
_is_own_process = False


def claim_process() -> None:
    """Make garbage collection rare, since loading libraries makes little garbage."""
    global _is_own_process
    _is_own_process = True
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def side_processes(modelling: flags.Modelling) -> AbstractContextManager[None]:
    """Start the second process, if the flags ask for the usual VAE."""
    is_usual = not (modelling.epochs or modelling.hidden or modelling.likelihood)
    trains = modelling.method.lower() == "vae" and is_usual and modelling.denoise is not False
    is_wanted = trains and _is_own_process
    return side.process(side.TRAINING, side.DRAWING) if is_wanted else nullcontext()


def loading_writers(progress: Progress) -> Progress:
    """The same progress, which also loads the writers on a thread once the work is under way.

    The first steps mostly use one core. Any sooner, they would be loading libraries too.
    """
    loader = threading.Thread(target=_load_writers)

    def report(fraction: float, stage: str) -> None:
        if _is_own_process and fraction > _UNDER_WAY and loader.ident is None:
            loader.start()
        progress(fraction, stage)

    return Progress(report)


def _load_writers() -> None:
    with suppress(Exception):  # an error is reported where the module is needed
        for module in _WRITERS:
            import_module(module)
        import_module("napari_msi.core.export.codec").stored_classes()
