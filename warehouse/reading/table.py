"""A file's rows, and what its reader found wrong with them. Every layout reads its cells through a `Table`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from domain.errors import FleetbidError
from domain.settings.ingest import IngestSettings
from domain.timegrid import Floats, Ints
from warehouse.reading import dates, local_time
from warehouse.reading.cells import AmbiguityError, Bools, distinct, has_no_value, key, matches, trimmed
from warehouse.reading.numbers import decimal_marks_shown, parse_numbers
from warehouse.reading.stamps import (
    NO_TIME,
    Stamps,
    Times,
    elapsed,
    parse_durations,
    parse_stamps,
    split_stamps,
    typed_stamps,
)

Name = str | tuple[str, ...]
"""A header, or its alternatives in order of preference."""

_SAMPLE_ROWS = 5000
_MOST_LISTED = 12
_TIMES = (np.datetime64("1700-01-01"), np.datetime64("2200-01-01"))


def position(headers: Sequence[str], column: Name) -> int | None:
    """Where a column is among the headers, whatever its case, spaces and punctuation."""
    keys = [key(header) for header in headers]
    wanted = (key(name) for name in ([column] if isinstance(column, str) else column))
    return next((keys.index(name) for name in wanted if name in keys), None)


def listed(names: Iterable[str]) -> str:
    found = [name[:60] for name in names]
    more = f" and {len(found) - _MOST_LISTED} more" if len(found) > _MOST_LISTED else ""
    return ", ".join(found[:_MOST_LISTED]) + more if found else "nothing"


@dataclass
class Findings:
    """Shared by a table and the tables cut from it."""

    broken: list[tuple[int, str]] = field(default_factory=list)
    """Lines that made no row, with the reason."""
    reasons: list[pd.Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns_read: set[int] = field(default_factory=set)
    summarised: int = 0
    """Rows that went into an average, and so were used without giving a value of their own."""


@dataclass
class Table:
    """Each reader gives a Series on `index`. A cell that it cannot read rejects the row and gives NaN or NaT."""

    name: str
    names: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    """The line in the file of each row of the whole table."""
    part: str = ""
    """The sheet, or the key in a JSON document."""
    preamble: str = ""
    meta: Any = field(default_factory=dict)
    separator: str = ""
    guessed_encoding: str = ""
    findings: Findings = field(default_factory=Findings)
    settings: IngestSettings = field(default_factory=IngestSettings)
    received_at: pd.Timestamp = field(default_factory=lambda: pd.Timestamp.now("UTC"))
    rows: Ints | None = None
    """The rows of the whole table that this one keeps; None for all."""

    def __len__(self) -> int:
        return len(self.index)

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self.lines)) if self.rows is None else pd.Index(self.rows)

    def has(self, column: Name) -> bool:
        return position(self.names, column) is not None

    def header(self, column: Name) -> str:
        """A column's name as the file writes it."""
        return self.names[self._position(column)].strip()

    def where(self, mask: pd.Series | Bools) -> "Table":
        """Some of the rows. The others count as skipped."""
        return replace(self, rows=self.index.to_numpy()[np.asarray(mask, bool)])

    def select(self, column: Name, wanted: str | Iterable[str], setting: str) -> "Table":
        """The rows whose cell is among `wanted`. A file without any is refused with what it does hold."""
        choices = [wanted] if isinstance(wanted, str) else list(wanted)
        text = self.text(column)
        chosen = text.str.upper().isin([choice.strip().upper() for choice in choices])
        if len(self) and not chosen.any():
            raise self.refusal(
                f"no row has {self.header(column)} {' or '.join(filter(None, choices))}. "
                f"It holds {listed(sorted(set(text.unique()) - {''}))}. Check {setting}."
            )
        self.reject((text == "") & ~chosen, f"{self.header(column)} is empty")
        return self.where(chosen)

    def reject(self, mask: pd.Series | Bools, reason: str | pd.Series) -> None:
        """Keep rows out of the warehouse. A row's first reason is the one recorded."""
        rows = mask.index[mask.to_numpy(bool)] if isinstance(mask, pd.Series) else self.index[mask]
        if len(rows):
            self.findings.reasons.append(pd.Series(reason, rows) if isinstance(reason, str) else reason.loc[rows])

    def reject_cells(self, mask: pd.Series | Bools, column: Name, fault: str) -> None:
        """Reject rows with a reason that quotes their cell, such as: Energy '-3' is negative."""
        if np.any(mask):
            text = self.where(mask).text(column)
            self.reject(np.asarray(mask), f"{self.header(column)} '" + text.str.slice(0, 60) + f"' {fault}")

    def rejections(self) -> pd.Series:
        """The reason for each rejected row of the whole table."""
        reasons = pd.concat([pd.Series([], pd.Index([], dtype=int), dtype="str"), *self.findings.reasons])
        return reasons[~reasons.index.duplicated()]

    def faults(self) -> pd.DataFrame:
        """`file`, `line` and `reason` of every rejected row and broken line, in order."""
        reasons = self.rejections()
        faults = pd.DataFrame({"line": self.lines[reasons.index], "reason": reasons.array})
        if self.findings.broken:
            faults = pd.concat([faults, pd.DataFrame(self.findings.broken, columns=faults.columns)])
        return faults.assign(file=self.name).sort_values("line", ignore_index=True)[["file", "line", "reason"]]

    def warn(self, text: str) -> None:
        if text not in self.findings.warnings:
            self.findings.warnings.append(text)

    def refusal(self, cause: str, row: int | None = None) -> FleetbidError:
        """The error that refuses the whole file, at a position among this table's rows if one is to blame."""
        line = "" if row is None else f", line {self.lines[self.index[row]]}"
        return FleetbidError(f"{self.name}{line}: {cause}")

    def text(self, column: Name) -> pd.Series:
        text = self._text(column)
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            text = pc.replace_substring(pc.utf8_normalize(text, "NFC"), "\xa0", " ")
            if guess := self.guessed_encoding:
                self.warn(f"The text is not UTF-8 and was read as {guess}. If names look wrong, set ingest.encoding.")
        return pd.Series(pd.array(text, dtype="str"), self.index)

    def is_empty(self, column: Name) -> Bools:
        """Where a cell is blank, or says so with a word such as NA."""
        cells = self.cells(column)
        if pa.types.is_temporal(cells.type) or pa.types.is_floating(cells.type):
            return np.asarray(cells.is_null(nan_is_null=True))
        return has_no_value(self._text(column))

    def numbers(self, column: Name, required: bool = False) -> pd.Series:
        cells = self.cells(column)
        if pa.types.is_float32(cells.type) or pa.types.is_decimal(cells.type):
            cells = cells.cast(pa.string()).cast(pa.float64())  # by way of its digits, 6.1 stays 6.1
        if pa.types.is_float64(cells.type) or pa.types.is_integer(cells.type):
            values = cells.cast(pa.float64(), safe=False).to_numpy()
            values = np.where(np.isfinite(values), values, np.nan)
        else:
            values = self._numbers(column)
        self.reject_unread(np.isnan(values), column, "is not a number", required)
        return pd.Series(values, self.index)

    def flags(self, column: Name) -> pd.Series:
        text = self._text(column)
        yes = matches(text, r"(?i)y|yes|t|true|1|1[.,]0+|wahr|vrai|sand|sann|waar")
        no = matches(text, r"(?i)n|no|f|false|0|0[.,]0+|falsch|faux|falsk|usann|onwaar")
        self.reject_unread(~(yes | no), column, "is neither yes nor no", required=False)
        return pd.Series(yes, self.index)

    def durations(self, column: Name, unit_seconds: float = 3600, required: bool = True) -> pd.Series:
        """Lengths of time. A bare number counts `unit_seconds`."""
        seconds = self.seconds(column, unit_seconds)
        self.reject_unread(np.isnan(seconds), column, "is not a time", required)
        return pd.Series(elapsed(seconds), self.index)

    def seconds(self, column: Name, unit_seconds: float) -> Floats:
        """Like `durations`, for a column that is only evidence: it rejects no row."""
        seconds = parse_durations(self._text(column))
        if (bare := np.isnan(seconds)).any():
            seconds[bare] = self.where(bare)._numbers(column) * unit_seconds
        return np.where(np.abs(seconds) < 1e10, seconds, np.nan)

    def stamps(self, column: Name, day_first: bool | None = None, required: bool = True) -> Stamps:
        """Times as they are written. `day_first` is the publisher's habit, for dates that nothing else settles."""
        cells = self.cells(column)
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            stamps = typed_stamps(cells)
        else:
            with self._explaining(column):
                stamps = parse_stamps(self._text(column), partial(self._dates, column, day_first))
        unread = np.isnat(stamps.wall)
        self.reject_unread(unread, column, "is not a date or time", required)
        # Exports write year 1 or 9999 for "none", so where the time is optional they are no fault.
        absurd = (stamps.wall < _TIMES[0]) | (stamps.wall >= _TIMES[1])
        self.reject_cells(absurd & required, column, "is out of range")
        return replace(stamps, wall=np.where(absurd, NO_TIME, stamps.wall))

    def wall_clock(self, column: Name, day_first: bool | None = None) -> pd.Series:
        """Dates, or dates with times, as written and without a zone."""
        return pd.Series(self.stamps(column, day_first).wall, self.index)

    def instants(
        self, column: Name, zone: str, day_first: bool | None = None, second: pd.Series | None = None
    ) -> pd.Series:
        """UTC instants. A cell that states no offset is on the wall clock of `zone`."""
        return self.in_utc(self.stamps(column, day_first), zone, second)

    def localize(self, wall: pd.Series, zone: str, second: pd.Series | None = None) -> pd.Series:
        """Wall-clock times as UTC instants. `second` marks the second pass of autumn's repeated hour."""
        times = wall.to_numpy("datetime64[us]")
        return self.in_utc(Stamps(times, np.full(len(times), np.nan), ~np.isnat(times)), zone, second)

    def in_utc(self, stamps: Stamps, zone: str, second: pd.Series | None = None) -> pd.Series:
        early, late = local_time.passes(stamps, zone)
        if second is not None:
            return self.settled(stamps.wall, zone, early, late, second.to_numpy(float))
        shown = local_time.pass_by_row_order(early, late, one_per_instant=True)
        if not np.isnan(shown).all():
            self.warn("The order of the rows was taken to show which pass of the repeated hour each one means.")
        return self.settled(stamps.wall, zone, early, late, shown)

    def settled(self, wall: Times, zone: str, early: Times, late: Times, shown: Floats) -> pd.Series:
        """Of each time's two passes, the one `shown` as 0 or 1, or else the one that the settings name."""
        if self.settings.repeated_hour:
            shown = np.nan_to_num(shown, nan=self.settings.repeated_hour == "second")
        skipped, unsettled = np.isnat(early) & ~np.isnat(wall), (early < late) & np.isnan(shown)
        for mask, fault in (
            (skipped, f" does not exist in {zone}: the clocks skipped it. Is the time zone right?"),
            (unsettled, f" comes twice in {zone}, and nothing says which. Set ingest.repeated_hour to first or second"),
        ):
            self.reject(mask, pd.Series(wall[mask], self.index[mask]).dt.strftime("%Y-%m-%d %H:%M") + fault)
        instants = np.where(unsettled, NO_TIME, np.where(shown == 1, late, early))
        return pd.Series(instants, self.index).dt.tz_localize("UTC")

    def _position(self, column: Name) -> int:
        found = position(self.names, column)
        if found is None:
            wanted = column if isinstance(column, str) else " or ".join(column)
            raise self.refusal(f"there is no column {wanted}. It has {listed(self.names)}.")
        return found

    def cells(self, column: Name) -> pa.ChunkedArray:
        found = self._position(column)
        cells = self.columns[found]
        for name, other in zip(self.names[found + 1 :], self.columns[found + 1 :], strict=True):
            if key(name) == key(self.names[found]) and not other.equals(cells):
                raise self.refusal(f"two different columns are named {name.strip()}. Rename or remove one.")
        self.findings.columns_read.add(found)
        return cells if self.rows is None else cells.take(self.rows)

    def _text(self, column: Name) -> pa.Array:
        try:
            return trimmed(self.cells(column))
        except pa.ArrowException:
            raise self.refusal(f"the column {self.header(column)} holds neither text, numbers nor times.") from None

    def reject_unread(self, unread: Bools, column: Name, fault: str, required: bool) -> None:
        """Reject cells that gave no value: for their `fault`, or for being empty if they are `required`."""
        if unread.any():
            suspects = self.where(unread)
            empty = suspects.is_empty(column)
            suspects.reject(empty & required, f"{self.header(column)} is empty")
            suspects.reject_cells(~empty, column, fault)

    @contextmanager
    def _explaining(self, column: Name) -> Iterator[None]:
        try:
            yield
        except AmbiguityError as error:
            cell = self._text(column)[error.position].as_py()
            raise self.refusal(f"{self.header(column)} '{cell}' {error}.", error.position) from None

    def _shown_by_file(self, evidence: Callable[[pa.Array], Iterable[str]]) -> str | None:
        """The one convention that a sample of all text columns shows, if they agree."""
        step = len(self.lines) // _SAMPLE_ROWS + 1
        texts = [cells for cells in self.columns if cells.type in (pa.string(), pa.large_string())]
        samples = [distinct(trimmed(cells.take(np.arange(0, len(cells), step))))[0] for cells in texts]
        shown = {convention for sample in samples for convention in evidence(sample)}
        return shown.pop() if len(shown) == 1 else None

    def _numbers(self, column: Name) -> Floats:
        def decimal_mark() -> str | None:
            return self._shown_by_file(decimal_marks_shown) or self.settings.decimal

        with self._explaining(column):
            return parse_numbers(self._text(column), decimal_mark, point_is_usual=self.separator != ";")

    def _dates(self, column: Name, day_first: bool | None, pairs: dates.Pairs, codes: Ints) -> list[date | None]:
        def orders(text: pa.Array) -> list[dates.Order]:
            spellings = split_stamps(text)[0][0].to_pylist()
            return dates.orders_shown([dates.readings(spelling) for spelling in spellings])

        doubtful = np.array([bool(dmy and mdy and dmy != mdy) for dmy, mdy in pairs], bool)
        if not doubtful.any():
            return [dmy or mdy for dmy, mdy in pairs]
        shown, row = dates.orders_shown(pairs), int(doubtful[codes].argmax())
        order = (shown[0] if len(shown) == 1 else None) or self._shown_by_file(orders)
        if order is None:
            habit = None if self.meta else day_first  # APIs write ISO dates, so this is no publisher's own spelling
            example = self._text(column)[row].as_py()
            order, doubt = dates.assumed_order(pairs, example, self.settings.date_order, habit)
            if doubt:
                self.warn(doubt)
        if order is None:
            cause = "other dates are written both ways" if shown else "no date in the file settles it"
            raise AmbiguityError(
                row, f"may have the day or the month first, and {cause}. Set ingest.date_order to dmy or mdy"
            )
        return [dmy if order == "dmy" else mdy for dmy, mdy in pairs]
