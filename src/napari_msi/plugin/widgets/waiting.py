"""Saving in the background, with a small window for its progress that blocks nothing."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QProgressDialog, QWidget

from napari_msi.core.base.progress import Progress
from napari_msi.plugin import messages
from napari_msi.plugin.jobs import Job
from napari_msi.plugin.ownership import held


def save_meanwhile(
    path: Path,
    work: Callable[[Progress], object],
    window: QWidget | None = None,
    then: Callable[[], object] | None = None,
) -> None:
    """Run the work as a job that finishes even if napari is closed. `then` follows a success."""
    title = messages.as_plain(f"Saving {path.name}…")
    dialog = held(QProgressDialog(title, "Cancel", 0, 100, window or QApplication.activeWindow()))
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setMinimumDuration(500)

    def watch(job: Job) -> None:
        if not job.has_ended:
            dialog.setValue(int(99 * job.fraction))
            return
        dialog.reset()
        dialog.deleteLater()
        if job.is_cancelled:
            messages.show_warning(f"Not saved: {path.name} was cancelled, and is as it was before.")
        elif job.error:
            messages.show_error(job.error)
        else:
            messages.show_info(f"Saved {path.name} in {path.parent}.")
            if then is not None:
                then()

    dialog.canceled.connect(Job(dialog, work, watch, must_finish=True).cancel)
