"""Running tasks on a Dask cluster. `parallel.map_tasks` is the way in."""

from __future__ import annotations

import contextlib
import pickle
import sys
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import CancelledError, Future
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from napari_msi.core.base.errors import InputError, warn, warnings_sent_to
from napari_msi.core.base.progress import SILENT, Progress

if TYPE_CHECKING:
    import distributed
    from distributed import Client

Result = TypeVar("Result")

_HEARTBEAT_SECONDS = 0.3
_SILENT_POLLS = 600  # a minute. Counted, not timed, so that a pause on this side is no silence.

_inside_task = ContextVar("inside_task", default=False)
_named: ContextVar[tuple[Client, str] | None] = ContextVar("named", default=None)


def is_on_worker() -> bool:
    return _inside_task.get()


def active_client() -> Client | None:
    """The Dask client in use, if any. Dask is not imported: whoever made a client has done so."""
    if "distributed" not in sys.modules or _inside_task.get():
        return None
    if (named := _named.get()) is not None:  # asked for by address, so never replaced silently
        client = named[0]
    else:
        try:
            client = sys.modules["distributed"].default_client()
        except ValueError:
            return None
        if client.status not in ("running", "connecting"):
            return None
    if not _is_connected(client):
        raise _lost(client, "its connection is closed")
    return client


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave it "
            "out to work on this machine."
        ) from None
    token = _named.set((client, address))
    try:
        yield
    finally:
        _named.reset(token)
        with contextlib.suppress(OSError):  # a lost scheduler does not answer this either
            client.close(timeout=5)


class Pool:
    """Tasks on a cluster. No call blocks, since a dead or frozen scheduler would never end it."""

    def __init__(self, client: Client, progress: Progress, stage: str) -> None:
        import asyncio

        self._client, self._progress, self._stage = client, progress, stage
        self._running: deque[tuple[distributed.Future, Future]] = deque()
        self._turn = asyncio.Lock()  # results stay on the workers until they are next in line
        self._threads: int | None = None
        self._n_silent = 0
        self._heartbeat = self._start(self._count_threads())

    def poll(self, done: float) -> int:
        """Report progress, check that the scheduler lives, and say how many tasks may run."""
        self._require_connection()
        if self._heartbeat.done():  # only an error ends it
            self._outcome(self._heartbeat)
        self._n_silent += 1
        if self._n_silent > _SILENT_POLLS:
            raise _lost(self._client, "it has stopped answering")
        is_idle = self._threads == 0
        self._progress(done, "Waiting for the cluster's workers" if is_idle else self._stage)
        return 2 * (self._threads or 0) + 1

    def submit(
        self, work: Callable[..., Result], task: tuple[object, ...]
    ) -> Future[tuple[Result, list[str]]]:
        # As bytes, so that the scheduler never opens a file and an error is the task's.
        packed = pickle.dumps((work, task))
        try:
            remote = self._client.submit(_run, packed, pure=False)
        except Exception:
            self._require_connection()
            raise
        future: Future = self._start(self._fetch(remote))
        self._running.append((remote, future))
        return future

    def result(self, future: Future[tuple[Result, list[str]]]) -> Result:
        """The result of the earliest task. Its warnings are raised here."""
        result, warnings = self._outcome(future, self._running.popleft()[0])
        self._n_silent = 0
        self._start(self._pass_turn())
        for warning in warnings:
            warn(warning)
        return result

    def close(self) -> None:
        with contextlib.suppress(Exception):  # which would hide why the work has ended
            for future in (self._heartbeat, *(future for _, future in self._running)):
                future.cancel()
            if _is_connected(self._client):
                self._client.cancel([remote for remote, _ in self._running])

    def _start(self, call: Coroutine[None, None, Result]) -> Future[Result]:
        import asyncio

        try:
            return asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)  # type: ignore[union-attr]
        except (RuntimeError, AttributeError):  # the client's loop has ended
            call.close()
            raise _lost(self._client, "its connection is closed") from None

    def _outcome(self, future: Future[Result], remote: distributed.Future | None = None) -> Result:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise InputError(
                f"The cluster's workers keep dying at: {self._stage}. Give each more memory."
            ) from error
        except Exception as error:
            is_broken = isinstance(error, OSError | CancelledError)
            is_tasks_own = remote is not None and remote.status == "error"
            if is_tasks_own or (not is_broken and _is_connected(self._client)):
                raise
            raise _lost(self._client, "it was stopped or restarted during the work") from error

    async def _count_threads(self) -> None:
        """Keep asking for the workers' threads. Each answer shows that the scheduler lives."""
        import asyncio

        while True:
            self._threads = sum((await self._client.nthreads(asynchronous=True)).values())
            self._n_silent = 0
            await asyncio.sleep(_HEARTBEAT_SECONDS)

    async def _fetch(self, remote: distributed.Future[Result]) -> Result:
        await self._turn.acquire()
        return await remote

    async def _pass_turn(self) -> None:
        self._turn.release()

    def _require_connection(self) -> None:
        if not _is_connected(self._client):
            raise _lost(self._client, "its connection closed during the work")


def _is_connected(client: Client) -> bool:
    """Whether the connection is open. A client's status may outlast its scheduler."""
    stream = getattr(client.scheduler_comm, "comm", None)
    return client.status == "running" and stream is not None and not stream.closed()


def _lost(client: Client, cause: str) -> InputError:
    named = _named.get()
    address = named[1] if named else getattr(client.scheduler, "address", None)
    where = f" at {address}" if address else ""
    return InputError(
        f"The Dask scheduler{where} was lost: {cause}. Check the network, start the scheduler "
        "again and connect anew. To work on this machine, close the Dask client, or leave out "
        "--scheduler on the command line."
    )


def _run(packed: bytes) -> tuple[object, list[str]]:
    warnings: list[str] = []
    token = _inside_task.set(True)
    try:
        with warnings_sent_to(warnings.append):
            try:
                work, task = pickle.loads(packed)
            except InputError as error:
                raise InputError(
                    f"On a worker: {error} Workers need the files under the same paths."
                ) from None
            return work(*task, SILENT), warnings
    finally:
        _inside_task.reset(token)
