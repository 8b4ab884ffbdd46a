"""Lists of numbers as people type them into a form or a flag."""

import math
import re

from napari_msi.core.base.errors import InputError


def parse_numbers(name: str, text: str) -> list[float]:
    """Numbers parted by spaces, semicolons or commas. Decimal commas need one of the former."""
    tokens = [
        token.strip(",") for token in re.split(r"[\s;]+", text.strip("()[] ")) if token.strip(",")
    ]
    if len(tokens) > 1 and "." not in text and all(token.count(",") <= 1 for token in tokens):
        tokens = [token.replace(",", ".") for token in tokens]
    else:
        tokens = [part for token in tokens for part in token.split(",")]
    try:
        numbers = [float(token) for token in tokens]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} is {text!r}. Give numbers with spaces or commas between them.")
    return numbers


def parse_widths(text: str | None) -> tuple[int, ...] | None:
    numbers = parse_numbers("The list of layer widths", (text or "").replace(",", " "))
    if any(number != int(number) for number in numbers):
        raise InputError(f"The layer widths are {text!r}. Give whole numbers, as in 128, 64.")
    return tuple(map(int, numbers)) or None
