"""Garbage collection and the second process, for a command that runs from a shell."""

import atexit
import gc
from contextlib import AbstractContextManager, nullcontext

from napari_msi.cli import flags
from napari_msi.core.base import side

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
