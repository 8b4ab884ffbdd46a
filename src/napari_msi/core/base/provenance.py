"""What a result records about the call that made it."""

from collections.abc import Mapping
from typing import Any

from napari_msi import __version__


def record(
    verb: str, files: Mapping[str, str], model: Any = None, **parameters: Any
) -> dict[str, Any]:
    """Plain values only, so that it can be saved whatever the model is."""
    if model is not None:
        own = model.get_params(deep=False) if hasattr(model, "get_params") else {}
        parameters = {"model": type(model).__name__, **own, **parameters}
    plain = {name: _plain(value) for name, value in parameters.items()}
    return {
        "verb": verb,
        "parameters": plain,
        "seed": plain.get("random_state"),
        "version": __version__,
        "files": dict(files),
    }


def step(verb: str, sentence: str, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """A call that returned data. Without `parameters`, no script can repeat it."""
    return {"verb": verb, "sentence": sentence, "parameters": parameters}


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, bool | int | float | str) else repr(value)
