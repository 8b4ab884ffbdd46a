"""Running tasks on a Dask cluster. `parallel.map_tasks` is the way in."""

from __future__ import annotations

import concurrent.futures
import contextlib
import pickle
import sys
from collections import deque
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from napari_msi.core.base.errors import InputError, warn, warnings_sent_to
from napari_msi.core.base.progress import SILENT, Progress

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")

_POLL_SECONDS = 0.3
_SILENT_POLLS = 200  # a minute. Counted, not timed, so that a pause on this side is no silence.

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


def map_on(
    client: Client,
    work: Callable[..., Result],
    tasks: Sequence[tuple[object, ...]],
    progress: Progress,
    stage: str,
) -> Iterator[Result]:
    from distributed import KilledWorker

    link = _Link(client)
    running: deque[Future] = deque()
    try:
        for done in range(len(tasks)):
            fetch = None
            while fetch is None or not link.has_ended(fetch):
                threads = link.poll()
                is_idle = threads == 0
                progress(
                    done / len(tasks), "Waiting for the cluster's workers" if is_idle else stage
                )
                for task in tasks[done + len(running) : done + 2 * (threads or 0) + 1]:
                    # As bytes, so that the scheduler never opens a file and an error is the task's.
                    running.append(link.submit(pickle.dumps((work, task))))
                fetch = fetch or link.start(_awaited(running[0]))
            result, warnings = link.outcome(fetch, running.popleft())
            for warning in warnings:
                warn(warning)
            yield result
    except KilledWorker as error:
        raise InputError(
            f"The cluster's workers keep dying at: {stage}. Give each more memory."
        ) from error
    finally:
        link.close(list(running))


class _Link:
    """Calls to a scheduler that never block: a dead or frozen one would not end them."""

    def __init__(self, client: Client) -> None:
        self._client, self._n_silent = client, 0
        self._calls: list[concurrent.futures.Future] = []
        self._question: concurrent.futures.Future[int] | None = None
        self._threads: int | None = None

    def poll(self) -> int | None:
        """The workers' threads, once known. Asking for them shows that the scheduler lives."""
        self._require_connection()
        if self._question is None or self._question.done():
            if self._question is not None:
                self._threads = self.outcome(self._question)
            self._question, self._n_silent = self.start(self._count_threads()), 0
            if self._threads is None and self.has_ended(self._question):
                self._threads = self.outcome(self._question)
        elif self._n_silent > _SILENT_POLLS:
            raise _lost(self._client, "it has stopped answering")
        return self._threads

    def submit(self, packed: bytes) -> Future:
        try:
            return self._client.submit(_run, packed, pure=False)
        except Exception:
            self._require_connection()
            raise

    def start(self, call: Coroutine[None, None, Result]) -> concurrent.futures.Future[Result]:
        import asyncio

        try:
            started = asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)  # type: ignore[union-attr]
        except (RuntimeError, AttributeError):  # the client's loop has ended
            call.close()
            raise _lost(self._client, "its connection is closed") from None
        self._calls = [*(other for other in self._calls if not other.done()), started]
        return started

    def has_ended(self, call: concurrent.futures.Future[Result]) -> bool:
        self._n_silent += bool(concurrent.futures.wait([call], _POLL_SECONDS).not_done)
        return call.done()

    def outcome(
        self, call: concurrent.futures.Future[Result], task: Future | None = None
    ) -> Result:
        try:
            return call.result()
        except Exception as error:
            is_broken = isinstance(error, OSError | concurrent.futures.CancelledError)
            is_tasks_own = task is not None and task.status == "error"
            if is_tasks_own or (not is_broken and _is_connected(self._client)):
                raise
            raise _lost(self._client, "it was stopped or restarted during the work") from error

    def close(self, unfinished: list[Future]) -> None:
        with contextlib.suppress(Exception):  # which would hide why the work has ended
            for call in self._calls:
                call.cancel()
            if _is_connected(self._client):
                self._client.cancel(unfinished)

    async def _count_threads(self) -> int:
        return sum((await self._client.nthreads(asynchronous=True)).values())

    def _require_connection(self) -> None:
        if not _is_connected(self._client):
            raise _lost(self._client, "its connection closed during the work")


async def _awaited(task: Future[Result]) -> Result:
    return await task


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
