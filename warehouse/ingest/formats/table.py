"""A file's cells as numbers, flags and times. Every layout reads through a `Table`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from domain.timegrid import Floats
from warehouse.ingest.formats import local_time
from warehouse.ingest.formats.cells import AmbiguityError, matches
from warehouse.ingest.formats.conventions import decimal_mark, pick_dates
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.numbers import parse_numbers
from warehouse.ingest.formats.raw_table import RawTable
from warehouse.ingest.formats.stamps import NO_TIME, Stamps, Times, elapsed, parse_durations, parse_stamps, typed_stamps

_TIMES = (np.datetime64("1700-01-01"), np.datetime64("2200-01-01"))


class Table(RawTable):
    """Each reader gives a Series on `index`. A cell that it cannot read rejects the row and gives NaN or NaT."""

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
        text = self.arrow_text(column)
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
        seconds = parse_durations(self.arrow_text(column))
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
                stamps = parse_stamps(self.arrow_text(column), partial(pick_dates, self, column, day_first))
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
            return self.choose_pass(stamps.wall, zone, early, late, second.to_numpy(float))
        shown = local_time.pass_by_row_order(early, late, one_per_instant=True)
        if not np.isnan(shown).all():
            self.warn("The order of the rows was taken to show which pass of the repeated hour each one means.")
        return self.choose_pass(stamps.wall, zone, early, late, shown)

    def choose_pass(self, wall: Times, zone: str, early: Times, late: Times, shown: Floats) -> pd.Series:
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

    @contextmanager
    def _explaining(self, column: Name) -> Iterator[None]:
        try:
            yield
        except AmbiguityError as error:
            cell = self.arrow_text(column)[error.position].as_py()
            raise self.refusal(f"{self.header(column)} '{cell}' {error}.", error.position) from None

    def _numbers(self, column: Name) -> Floats:
        with self._explaining(column):
            return parse_numbers(
                self.arrow_text(column), partial(decimal_mark, self), point_is_usual=self.separator != ";"
            )
