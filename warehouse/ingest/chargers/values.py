"""What kind of thing a column holds, judged by a sample of its cells."""

from enum import StrEnum

import numpy as np
import pyarrow as pa

from domain.timegrid import Floats, Ints
from warehouse.ingest.formats.cells import Bools, has_no_value, matches, trimmed
from warehouse.ingest.formats.numbers import parse_numbers
from warehouse.ingest.formats.stamps import Stamps, parse_clocks, parse_durations, parse_stamps
from warehouse.ingest.formats.table import Table

_SAMPLE_ROWS = 300
# A bare number counts as a date only within these years, which few durations in seconds hit throughout.
_YEARS_OF_CHARGING = (np.datetime64("2005"), np.datetime64("2040"))
_NOT_ENDED = (
    r"(?i)[0\s:./T+Z?–—-]*|-1|0?[01][./-]0?[01][./-]1900.*|1900-01-00.*|#+|invalid date|undefined|unknown|infinity"
    r"|(?:still |currently )?(?:ongoing|in[ _-]?progress|active|charging|running|open|pending|connected|plugged in)\.*"
    r"|not (?:yet )?(?:ended|finished|stopped)|l[äa]uft(?: noch)?|laufend|aktiv|offen|l[äa]dt|en cours|en curso"
    r"|in corso|em curso|bezig|actief|lopend|i ?gang|igangværende|pågår|pågående|lader|käynnissä|w toku"
)


class Kind(StrEnum):
    STAMP = "date and time"
    DATE = "date"
    CLOCK = "time of day"
    """Or a duration of under a day, which looks the same."""
    DURATION = "duration"
    NUMBER = "number"
    TEXT = "text"
    EMPTY = "empty"


def says_not_ended(text: pa.Array) -> Bools:
    return matches(text, _NOT_ENDED)


class Sample:
    """The same few rows of any column. Looking at them rejects nothing, and does not count as reading."""

    def __init__(self, table: Table, rows: Ints | None = None) -> None:
        self._table = table
        count = len(table.lines)
        self._rows = np.linspace(0, count - 1, min(count, _SAMPLE_ROWS)).astype(np.int64) if rows is None else rows
        self._kinds: dict[str, Kind] = {}

    def text(self, header: str) -> pa.Array:
        try:
            return trimmed(self._table.columns[self._table.names.index(header)].take(self._rows))
        except pa.ArrowException:
            return pa.array([""] * len(self._rows), pa.large_string())

    def numbers(self, header: str) -> Floats:
        mark = self._table.settings.decimal or ("comma" if self._table.separator == ";" else "point")
        return parse_numbers(self.text(header), lambda: mark, point_is_usual=True)

    def stamps(self, header: str) -> Stamps:
        def pick(pairs: list, _: object) -> list:
            month_first = any(mdy and not dmy for dmy, mdy in pairs) or self._table.settings.date_order == "mdy"
            return [(mdy or dmy) if month_first else (dmy or mdy) for dmy, mdy in pairs]

        return parse_stamps(self.text(header), pick)

    def kind(self, header: str) -> Kind:
        if header not in self._kinds:
            self._kinds[header] = self._kind(header)
        return self._kinds[header]

    def _kind(self, header: str) -> Kind:
        text = self.text(header)
        filled = ~has_no_value(text) & ~says_not_ended(text)
        if not filled.any():
            return Kind.CLOCK if matches(text, "0?0:00(?::00)?").any() else Kind.EMPTY

        def mostly(cells: Bools) -> bool:
            return bool(cells[filled].mean() >= 0.5)

        stamps, is_number = self.stamps(header), ~np.isnan(self.numbers(header))
        in_our_years = (stamps.wall >= _YEARS_OF_CHARGING[0]) & (stamps.wall < _YEARS_OF_CHARGING[1])
        if mostly(np.where(is_number, in_our_years, ~np.isnat(stamps.wall))):
            timed = stamps.wall > stamps.wall.astype("datetime64[D]")
            return Kind.STAMP if timed.any() else Kind.DATE
        if mostly(is_number):
            return Kind.NUMBER
        if mostly(~np.isnan(parse_clocks(text)[0])):
            return Kind.CLOCK
        return Kind.DURATION if mostly(~np.isnan(parse_durations(text))) else Kind.TEXT
