"""Which way a file writes what can be read in two: the decimal mark, and the order of day and month."""

from collections.abc import Callable, Iterable
from datetime import date

import numpy as np
import pyarrow as pa

from domain.timegrid import Ints
from warehouse.ingest.formats import dates
from warehouse.ingest.formats.cells import AmbiguityError, distinct, trimmed
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.numbers import decimal_marks_shown
from warehouse.ingest.formats.raw_table import RawTable
from warehouse.ingest.formats.stamps import split_stamps

_SAMPLE_ROWS = 5000


def decimal_mark(table: RawTable) -> str | None:
    return _shown_by_file(table, decimal_marks_shown) or table.settings.decimal


def pick_dates(
    table: RawTable, column: Name, day_first: bool | None, pairs: dates.Pairs, codes: Ints
) -> list[date | None]:
    """A `DatePicker` that goes by the column, then the whole file, then the setting or the publisher's habit."""
    doubtful = np.array([bool(dmy and mdy and dmy != mdy) for dmy, mdy in pairs], bool)
    if not doubtful.any():
        return [dmy or mdy for dmy, mdy in pairs]
    shown, row = dates.orders_shown(pairs), int(doubtful[codes].argmax())
    order = (shown[0] if len(shown) == 1 else None) or _shown_by_file(table, _orders_shown)
    if order is None:
        habit = None if table.meta else day_first  # APIs write ISO dates, so this is no publisher's own spelling
        example = table.arrow_text(column)[row].as_py()
        order, doubt = dates.assumed_order(pairs, example, table.settings.date_order, habit)
        if doubt:
            table.warn(doubt)
    if order is None:
        cause = "other dates are written both ways" if shown else "no date in the file settles it"
        raise AmbiguityError(
            row, f"may have the day or the month first, and {cause}. Set ingest.date_order to dmy or mdy"
        )
    return [dmy if order == "dmy" else mdy for dmy, mdy in pairs]


def _orders_shown(text: pa.Array) -> list[dates.Order]:
    (spellings, _), _ = split_stamps(text)
    return dates.orders_shown([dates.readings(spelling) for spelling in spellings.to_pylist()])


def _shown_by_file(table: RawTable, evidence: Callable[[pa.Array], Iterable[str]]) -> str | None:
    """The one convention that a sample of all text columns shows, if they agree."""
    step = len(table.lines) // _SAMPLE_ROWS + 1
    texts = [cells for cells in table.columns if cells.type in (pa.string(), pa.large_string())]
    samples = [distinct(trimmed(cells.take(np.arange(0, len(cells), step))))[0] for cells in texts]
    shown = {convention for sample in samples for convention in evidence(sample)}
    return shown.pop() if len(shown) == 1 else None
