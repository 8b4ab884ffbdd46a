"""What a result records about the call that made it."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from napari_msi import __version__

Options = dict[str, Any]  # the keywords of a call
Provenance = dict[str, Any]  # it is written and shown; what the code needs has typed fields


class Step(TypedDict):
    """A call that returned data. Without `parameters`, no script can repeat it."""

    verb: str
    sentence: str  # for the methods paragraph
    parameters: Options | None
    sections: NotRequired[int]  # how many were aligned together


def record(
    verb: str, files: Mapping[str, str], model: object = None, **parameters: object
) -> Provenance:
    """A call's provenance. It has plain values only, so that it can be saved for any model."""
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


def step(verb: str, sentence: str, parameters: Options | None) -> Step:
    return {"verb": verb, "sentence": sentence, "parameters": parameters}


def _plain(value: object) -> object:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, bool | int | float | str) else repr(value)
