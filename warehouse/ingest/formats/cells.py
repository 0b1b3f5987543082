"""What the readers of cells share. Columns stay in Arrow arrays, so millions of cells make no Python strings."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from domain.timegrid import Floats, Ints

Bools = NDArray[np.bool_]

_NOTHING = ("na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "-", "--", "–", "—", "\\n")
NO_VALUE = pa.array(sorted({"", "NaN", "NaT", *(f(word) for word in _NOTHING for f in (str, str.upper, str.title))}))
_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a\0"
_SPARSE_SHARE = 0.01  # below it, a chunk for each filled cell takes less memory than an offset for every cell


class AmbiguityError(Exception):
    """The cell at `position` can be read in two ways, and nothing in the file says which."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def cell_text(value: Any) -> str:
    """A typed value as text that reads back as the same value."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could pass for a thousand
    return "" if value is None else str(value)


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.ChunkedArray]:
    return [pa.chunked_array([pa.array([row[column] for row in rows], pa.string())]) for column in range(width)]


def sparse_columns(rows: Sequence[Mapping[Any, str]], keys: Sequence[Any]) -> list[pa.ChunkedArray]:
    """Columns from rows that name only their filled cells. The gaps of nearly empty columns share their memory."""
    filled: dict[Any, list[int]] = {key: [] for key in keys}
    for number, row in enumerate(rows):
        for key in row:
            if key in filled:
                filled[key].append(number)
    blank = pa.repeat("", len(rows))

    def chunks(key: Any) -> list[pa.Array]:
        if len(filled[key]) >= _SPARSE_SHARE * len(rows):
            return [pa.array([row.get(key, "") for row in rows], pa.string())]
        pieces, start = [], 0
        for number in filled[key]:
            pieces += [blank[start:number], pa.array([rows[number][key]], pa.string())]
            start = number + 1
        return [*pieces, blank[start:]]

    return [pa.chunked_array(chunks(key)) for key in keys]


def trimmed(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Cells of any type as text without padding. An empty cell is the empty text."""
    text = pc.utf8_trim(pc.fill_null(cells.cast(pa.large_string()), ""), _PADDING)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def distinct(text: pa.Array) -> tuple[pa.Array, Ints]:
    """The different texts, and which of them each cell holds."""
    encoded = text.dictionary_encode()
    return encoded.dictionary, np.asarray(encoded.indices)


def composed(text: pa.Array) -> pa.Array:
    """In Unicode's form NFC. Arrow's own function leaves letters decomposed before version 26."""
    texts, which = distinct(text)
    return pa.array([unicodedata.normalize("NFC", each) for each in texts.to_pylist()], text.type).take(which)


def matches(text: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def has_no_value(text: pa.Array) -> Bools:
    return np.asarray(pc.is_in(text, NO_VALUE.cast(text.type)))


def floats(text: pa.Array, where: Bools) -> Floats:
    """Plainly written numbers where the mask holds, NaN elsewhere."""
    return pc.if_else(where, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
