"""Waiting for work that the caller needs now, while the window stays alive."""

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QApplication, QProgressDialog

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import messages
from napari_msi.plugin.jobs import Job


def wait_for(title: str, work: Callable[[Progress], Any]) -> Any:
    dialog = QProgressDialog(
        messages.as_plain(f"{title}…"), "Cancel", 0, 100, QApplication.activeWindow()
    )

    def watch(job: Job) -> None:
        if job.has_ended:
            dialog.accept()
        else:
            dialog.setValue(int(99 * job.fraction))

    job = Job(dialog, work, watch)
    dialog.exec()
    dialog.deleteLater()
    if not job.has_ended:
        job.cancel()
        raise InputError(f"{title} was cancelled. No file is left half written.")
    if job.error:
        raise InputError(job.error)
    return job.result
