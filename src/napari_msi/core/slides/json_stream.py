"""JSON, read one value at a time: parsed whole, a file takes ten times its size in memory."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import TextIO, TypeAlias

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"

MAX_VALUE_BYTES = 64_000_000
_CHUNK = 4_000_000
_LONGEST_TOKEN = 100  # a fault nearer than this to the end of what was read may be just a cut
_BLANK = re.compile(r"[ \t\r\n]*")


class Malformed(Exception):
    """What is wrong, and where."""


class TooLong(Exception):
    """A value has more than `MAX_VALUE_BYTES`."""


class JsonStream:
    def __init__(self, file: TextIO) -> None:
        self._file, self._text, self._at, self._lines = file, "", 0, 1
        self._decode = json.JSONDecoder().raw_decode

    def peek(self) -> str:
        """The next character that is not blank, or none at the end."""
        while True:
            if blank := _BLANK.match(self._text, self._at):
                self._at = blank.end()
            if self._at < len(self._text) or not self._read():
                return self._text[self._at : self._at + 1]

    def take(self, allowed: str) -> str:
        """The next character, which must be one of these. Allowing none asks for the end."""
        if (found := self.peek()) not in (list(allowed) or [""]):
            wanted = " or ".join(map(repr, allowed)) or "the end"
            raise self._fault(f"Expecting {wanted}", self._at)
        self._at += 1
        return found

    def value(self) -> Json:
        self.peek()
        while True:
            try:
                found, end = self._decode(self._text, self._at)
                if end < len(self._text) - _LONGEST_TOKEN or not self._read():
                    self._at = end
                    return found
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(self._text) - _LONGEST_TOKEN or "Unterminated" in error.msg
                if not is_cut or not self._read():
                    raise self._fault(error.msg, error.pos) from None

    def items(self, brackets: str) -> Iterator[None]:
        """Step through a list or an object. The caller reads an item at each step."""
        self.take(brackets[0])
        if self.peek() == brackets[1]:
            self.take(brackets[1])
            return
        yield
        while self.take(f",{brackets[1]}") == ",":
            yield

    def _read(self) -> bool:
        if (held := len(self._text) - self._at) >= MAX_VALUE_BYTES:
            raise TooLong
        if more := self._file.read(min(max(_CHUNK, held), MAX_VALUE_BYTES - held)):
            self._lines += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _fault(self, cause: str, at: int) -> Malformed:
        line = self._lines + self._text.count("\n", 0, at)
        return Malformed(f"{cause} at line {line:,}")
