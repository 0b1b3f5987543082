"""Finding columns by their headers, however those are spelled."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

Name = str | tuple[str, ...]
"""A header, or its alternatives in order of preference."""

_MOST_LISTED = 12


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A header without its case, accents, spaces and punctuation."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


def position(headers: Sequence[str], column: Name) -> int | None:
    """Where a column is among the headers, whatever its case, spaces and punctuation."""
    keys = [key(header) for header in headers]
    wanted = (key(name) for name in ([column] if isinstance(column, str) else column))
    return next((keys.index(name) for name in wanted if name in keys), None)


def absent(headers: Sequence[str], columns: Iterable[Name]) -> list[Name]:
    return [column for column in columns if position(headers, column) is None]


def spelled(column: Name) -> str:
    """A column's name for a message."""
    return column if isinstance(column, str) else " or ".join(column)


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    found = [name[:60] for name in names]
    more = f" and {len(found) - most} more" if len(found) > most else ""
    return ", ".join(found[:most]) + more if found else "nothing"
