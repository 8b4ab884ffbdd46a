import json
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster

from napari_msi import core as msi
from napari_msi.core.base import cluster, parallel
from napari_msi.core.base.progress import SILENT, Progress

LOST = "scheduler at .*127.0.0.1.* was lost.*--scheduler"
SERVE = """
import asyncio, json, distributed
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address=None) as s:
        async with distributed.Worker(s.address, host="127.0.0.1", dashboard_address=None):
            print(json.dumps(s.address), flush=True)
            await s.finished()
asyncio.run(serve())
"""


@pytest.fixture
def scheduler():
    """A process of its own with a scheduler and a worker, and its address."""
    with subprocess.Popen([sys.executable, "-c", SERVE], stdout=subprocess.PIPE) as process:
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.kill()


def local_cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    return LocalCluster(n_workers=1, processes=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
@pytest.mark.parametrize("when", ["before", "during"])
def test_a_scheduler_that_dies_or_freezes_is_named(scheduler, name, when, monkeypatch):
    if not hasattr(signal, name):
        pytest.skip("this system has no such signal")
    process, address = scheduler
    with pytest.raises(msi.InputError, match=LOST), cluster.connected(address):
        found = parallel.map_tasks(slice, [(n,) for n in range(200)], SILENT, "Working")
        if when == "during":
            assert next(found).start == 0
        monkeypatch.setattr(cluster, "_SILENT_POLLS", 5)
        process.send_signal(getattr(signal, name))
        list(found)


def test_a_users_own_client_that_lost_its_scheduler(scheduler, simulated):
    process, address = scheduler
    with Client(address):
        process.kill()
        process.wait()
        with pytest.raises(msi.InputError, match=r"was lost.*close the Dask client"):
            msi.extract_features(simulated.section)
    assert len(msi.extract_features(simulated.section))


def test_a_cluster_that_is_closed_during_the_work():
    with local_cluster() as local, Client(local):
        closing = Progress(lambda done, _: done and local.close())
        with pytest.raises(msi.InputError, match="was lost"):
            list(parallel.map_tasks(slice, [(n,) for n in range(200)], closing, "Working"))


def test_a_named_scheduler_is_not_replaced_by_this_machine(scheduler, simulated):
    process, address = scheduler
    with cluster.connected(address):
        client = cluster.active_client()
        process.kill()
        while client.status == "running":
            time.sleep(0.05)
        client.close()  # as it does itself, once it has given up
        with pytest.raises(msi.InputError, match=LOST):
            msi.extract_features(simulated.section)


def fail(error, progress):
    raise error


@pytest.mark.parametrize("error", [FileNotFoundError, TimeoutError, msi.InputError])
def test_a_tasks_own_error_is_not_blamed_on_the_scheduler(error):
    with local_cluster() as local, Client(local), pytest.raises(error, match=r"^its own$"):
        list(parallel.map_tasks(fail, [(error("its own"),)], SILENT, "Working"))
