"""How bad input and warnings reach the user."""

import contextlib
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextvars import ContextVar, copy_context


class InputError(ValueError):
    """The input cannot be used. The message names the file, the cause and what to do.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> try:
    ...     msi.open_imzml("absent.imzML")
    ... except msi.InputError as error:
    ...     print("does not exist" in str(error))
    True
    """


class InputWarning(UserWarning):
    """A concern about the input that does not stop the work.

    Examples
    --------
    >>> import warnings
    >>> from napari_msi import core as msi
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     section = msi.from_table([[1], [2]], mz=[885.55], x=[0, 0], y=[0, 0])
    >>> caught[0].category is msi.InputWarning
    True
    """


_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def warnings_sent_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Divert this thread's warnings, which `warnings.catch_warnings` cannot do safely."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def warnings_kept() -> Iterator[list[str]]:
    """Collect warnings for a result's record. Each is still raised, but only once."""
    kept: list[str] = []
    outside = copy_context()

    def keep(message: str) -> None:
        if message not in kept:
            kept.append(message)
            outside.run(warn, message)

    with warnings_sent_to(keep):
        yield kept


def warn(message: str) -> None:
    """Raise an `InputWarning` that points at the user's own line."""
    if (listener := _listener.get()) is not None:
        listener(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("napari_msi."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def require_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, choices))}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        wanted = "of zero or more" if or_zero else "above zero"
        raise InputError(f"{name} is {value!r}. Give a number {wanted}.")


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, with a long list cut short."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
