"""Messages in napari's notification area."""

from napari.utils import notifications


def show_error(message: str) -> None:
    notifications.show_error(as_plain(message))


def show_doubt(message: str) -> None:
    notifications.show_warning(as_plain(message))


def as_plain(text: str) -> str:
    """Qt guesses whether a label is HTML. A zero-width space after "<" keeps a name a name."""
    return text.replace("<", "<\u200b").replace("&lt;", "&\u200blt;")
