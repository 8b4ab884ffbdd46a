"""Messages in napari's notification area, which shows only their first few words."""

import re
from collections.abc import Callable, Mapping
from pathlib import PureWindowsPath

from napari.utils import notifications

from napari_msi.plugin.host import close_toasts

_LEADING_PATH = re.compile(
    r"((?:[A-Za-z]:)?[\\/].*?\.(?:imzml|ibd|h5ad|csv|tsv|txt|xlsx|npz|tiff?|svs|png|jpe?g|"
    r"geojson|json|html|svg))(:? )(.+)",
    re.IGNORECASE | re.DOTALL,
)

_errors: set[str] = set()


def show_error(message: str, actions: Mapping[str, Callable[[], object]] | None = None) -> None:
    """Each action is a button."""
    buttons = [(title, lambda _, act=act: act()) for title, act in (actions or {}).items()]
    notice = notifications.Notification(_toast(message), "error", buttons)
    notifications.notification_manager.dispatch(notice)
    _errors.add(notice.message)


def withdraw_errors() -> None:
    """Close earlier error messages, which napari keeps while its window lacks the focus."""
    if _errors:
        close_toasts(_errors)
        _errors.clear()


def show_warning(message: str) -> None:
    notifications.show_warning(_toast(message))


def show_info(message: str) -> None:
    notifications.show_info(_toast(message))


def cause_first(message: str) -> str:
    """Move a leading path to the end, or it would fill the one line that napari shows."""
    if not (match := _LEADING_PATH.fullmatch(message)):
        return message
    path, joint, rest = match.groups()
    lead = (
        rest[0].upper() + rest[1:]
        if joint == ": "
        else f"The {PureWindowsPath(path).suffix} file {rest}"
    )
    return f"{lead}\n{path}"


def as_plain(text: str) -> str:
    """Qt guesses whether a label is HTML. A zero-width space after "<" keeps it plain text."""
    return text.replace("<", "<\u200b").replace("&lt;", "&\u200blt;")


def _toast(message: str) -> str:
    return as_plain(cause_first(message))
