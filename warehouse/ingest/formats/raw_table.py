"""A file's cells as they are written, and what its reader found wrong with them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from domain.errors import FleetbidError
from domain.settings.ingest import IngestSettings
from domain.timegrid import Ints
from warehouse.ingest.formats.cells import Bools, composed, has_no_value, trimmed
from warehouse.ingest.formats.headers import Name, key, listed, position, spelled


@dataclass
class Findings:
    """Shared by a table and the tables cut from it."""

    broken: list[tuple[int, str]] = field(default_factory=list)
    """Lines that made no row, with the reason."""
    reasons: list[pd.Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns_read: set[int] = field(default_factory=set)
    summarised: int = 0
    """Rows that went into an average or another row's session, and so were used without giving one of their own."""
    withdrawn: list[str] = field(default_factory=list)
    """The records of sessions that rows say never took place."""
    early_prices: bool = False
    roles: dict[str, str] = field(default_factory=dict)
    """What columns were read as, by header, where the reader says."""
    misfits: dict[int, list[str]] = field(default_factory=dict)
    """The cells of the `broken` lines that have too many or too few."""


@dataclass
class RawTable:
    """Cells by header, narrowed to some rows by `where` and `select`. A rejected row stays, with its reason."""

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
    row_element: str = ""
    """In XML, the name of the elements that are its rows."""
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

    def where(self, mask: pd.Series | Bools) -> Self:
        """Some of the rows. The others count as skipped."""
        return replace(self, rows=self.index.to_numpy()[np.asarray(mask, bool)])

    def select(self, column: Name, wanted: str | Iterable[str], setting: str) -> Self:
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
        text = self.arrow_text(column)
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            text = pc.replace_substring(composed(text), "\xa0", " ")
            if guess := self.guessed_encoding:
                self.warn(f"The text is not UTF-8 and was read as {guess}. If names look wrong, set ingest.encoding.")
        return pd.Series(pd.array(text, dtype="str"), self.index)

    def as_written(self, column: Name) -> pd.Series:
        """The cells letter for letter. Only a file that pads its headers too has its padding taken off."""
        text = self.arrow_text(column)
        if all(name == name.strip() for name in self.names):
            text = pc.fill_null(self.cells(column).cast(pa.large_string()), "")
        return pd.Series(pd.array(text, dtype="str"), self.index)

    def is_empty(self, column: Name) -> Bools:
        """Where a cell is blank, or says so with a word such as NA."""
        cells = self.cells(column)
        if pa.types.is_temporal(cells.type) or pa.types.is_floating(cells.type):
            return np.asarray(cells.is_null(nan_is_null=True))
        return has_no_value(self.arrow_text(column))

    def _position(self, column: Name) -> int:
        found = position(self.names, column)
        if found is None:
            raise self.refusal(f"there is no column {spelled(column)}. It has {listed(self.names)}.")
        return found

    def cells(self, column: Name) -> pa.ChunkedArray:
        found = self._position(column)
        cells = self.columns[found]
        for name, other in zip(self.names[found + 1 :], self.columns[found + 1 :], strict=True):
            if key(name) == key(self.names[found]) and not other.equals(cells):
                raise self.refusal(f"two different columns are named {name.strip()}. Rename or remove one.")
        self.findings.columns_read.add(found)
        return cells if self.rows is None else cells.take(self.rows)

    def arrow_text(self, column: Name) -> pa.Array:
        """The trimmed cells, for parsers. Names go through `text`, which also normalises their letters."""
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
