"""Numbers with either decimal mark, with or without thousands separators."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from domain.timegrid import Floats
from warehouse.ingest.formats.cells import AmbiguityError, distinct, floats, matches

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WITH_POINT = rf"-?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}"
_WITH_COMMA = rf"-?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"
_RESPELLINGS = (
    (r"^['+]|^=\x22|\x22$|^[$€£]\s*|\s*[$€£]$|\s*(?i:kwh?)$", ""),
    (r"^\([$€£]?(.*)\)$", r"-\1"),
    (r"^[-−–][$€£]?", "-"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"(\d)[ '’](\d{3})\b", r"\1\2"),
    (r"(\d)[ '’](\d{3})\b", r"\1\2"),  # again, because matches do not overlap
)


def parse_numbers(text: pa.Array, decimal_mark: Callable[[], str | None], point_is_usual: bool) -> Floats:
    """Each cell's number, or NaN.

    A cell such as 1,234 follows the column's other cells, and failing those `decimal_mark`, "point" or "comma".
    """
    spellings, codes = distinct(text)
    spellings = _respelled(spellings)
    by_point, by_comma = _read(spellings, _WITH_POINT, ","), _read(spellings, _WITH_COMMA, ".")
    values = np.where(np.isnan(by_point), by_comma, by_point)
    open_to_both = np.abs(by_point - by_comma) > 0
    if open_to_both.any():
        shown = _marks(by_point, by_comma)
        mark = shown[0] if len(shown) == 1 else decimal_mark()
        with_comma = open_to_both & matches(spellings, ".*,.*")
        doubtful = with_comma if point_is_usual and not shown else open_to_both
        if mark is None and doubtful.any():
            raise AmbiguityError(
                int(doubtful[codes].argmax()),
                "may hold a decimal mark or a thousands separator. Set ingest.decimal to point or comma",
            )
        if mark == "comma":
            values[open_to_both] = by_comma[open_to_both]
    return values[codes]


def decimal_marks_shown(text: pa.Array) -> list[str]:
    """The decimal marks of the cells that can be read in only one way."""
    return _marks(_read(text, _WITH_POINT, ","), _read(text, _WITH_COMMA, "."))


def _marks(by_point: Floats, by_comma: Floats) -> list[str]:
    only = {"point": np.isnan(by_comma) & ~np.isnan(by_point), "comma": np.isnan(by_point) & ~np.isnan(by_comma)}
    return [mark for mark, cells in only.items() if cells.any()]


def _respelled(text: pa.Array) -> pa.Array:
    """Without currency signs, kWh and spaces between thousands, and with a plain minus sign."""
    if matches(text, r"-?[\d.,]*").all():
        return text
    text = pc.utf8_normalize(text, "NFKC")
    for pattern, replacement in _RESPELLINGS:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _read(text: pa.Array, pattern: str, thousands: str) -> Floats:
    plain = pc.replace_substring(pc.replace_substring(text, thousands, ""), ",", ".")
    values = floats(plain, matches(text, pattern))
    return np.where(np.isfinite(values), values, np.nan)
