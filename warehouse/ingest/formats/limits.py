"""The limits that hold for a table in any format."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from domain.errors import FleetbidError
from domain.settings.ingest import IngestSettings
from warehouse.ingest.formats.raw_table import RawTable

MEGABYTE = 10**6
MAX_COLUMNS = 2000
MAX_ROW_MEGABYTES = 4


@dataclass
class Allowance:
    """The bytes that one file has unpacked to, across all the archives and tables within it."""

    settings: IngestSettings
    spent: int = 0

    def spend(self, name: str, size: int) -> None:
        self.spent += size
        if self.spent > self.settings.max_megabytes * MEGABYTE:
            raise too_large(name, self.settings)


def too_large(name: str, settings: IngestSettings) -> FleetbidError:
    return FleetbidError(
        f"{name}: it holds more than {settings.max_megabytes:,} MB, packed or unpacked. "
        "Split it, or raise ingest.max_megabytes."
    )


def refuse_wide(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise FleetbidError(f"{name}: it has more than {MAX_COLUMNS:,} columns.")


def refuse_long_rows(table: RawTable) -> None:
    texts = [cells for cells in table.columns if cells.type in (pa.string(), pa.large_string())]
    most = MAX_ROW_MEGABYTES * MEGABYTE
    # The longest cells together are a bound, which spares ordinary tables the sums by row.
    if sum(pc.max(pc.binary_length(cells)).as_py() or 0 for cells in texts) > most:
        too_long = sum(np.asarray(pc.binary_length(cells).fill_null(0), np.int64) for cells in texts) > most
        if np.any(too_long):
            raise table.refusal(f"the row is longer than {MAX_ROW_MEGABYTES} MB.", int(np.argmax(too_long)))
