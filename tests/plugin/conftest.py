import gc

import pytest

from napari_msi.plugin.jobs import stop_all_jobs


@pytest.fixture
def viewer(qtbot):
    import napari

    gc.collect()
    gc.freeze()  # again, since the last test may have loaded more libraries
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    yield viewer
    stop_all_jobs()
    if viewer in napari.Viewer._instances:
        viewer.close()


@pytest.fixture
def notices():
    from napari.utils.notifications import notification_manager

    notification_manager.records.clear()
    return lambda: "\n".join(record.message for record in notification_manager.records)
