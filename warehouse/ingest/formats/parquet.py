"""Tables in Parquet, which stores a repeated text once and so is measured before it is unpacked."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.parquet import ParquetFile

from domain.errors import FleetbidError
from warehouse.ingest.formats.limits import Allowance, refuse_wide
from warehouse.ingest.formats.table import Table

_CELL_BYTES = 8  # a number, or the place of a text
_BATCH_BYTES = 2**28  # the most that is unpacked at once for measuring


def parquet_table(name: str, content: bytes, allowance: Allowance) -> Table:
    try:
        file = ParquetFile(pa.BufferReader(content))
        refuse_wide(name, file.metadata.num_columns)
        _measure(name, content, file, allowance)
        headers = file.schema_arrow.names
        nothing = pa.chunked_array([pa.nulls(file.metadata.num_rows)])
        columns = (file.reader.read_column(column) for column in range(len(headers)))
        rows = pa.table([nothing if _is_blank(cells) else cells for cells in columns], headers)
        rows.validate(full=True)  # Reading does not check that text is UTF-8.
    except MemoryError:
        raise  # Arrow's is an ArrowException too, but no sign of damage.
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise FleetbidError(f"{name}: the Parquet file is damaged or cut short ({error}).") from None
    while any(pa.types.is_struct(field.type) for field in rows.schema):
        rows = rows.flatten()
    readable = [_spelled_out(cells) if pa.types.is_duration(cells.type) else cells for cells in rows.columns]
    return Table(name, rows.column_names, readable, np.arange(1, len(rows) + 1))


def _is_blank(cells: pa.ChunkedArray) -> bool:
    return cells.null_count == len(cells) and not pa.types.is_struct(cells.type)


def _measure(name: str, content: bytes, file: ParquetFile, allowance: Allowance) -> None:
    groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
    chunks = [(at, leaf, group.column(leaf)) for at, group in enumerate(groups) for leaf in range(group.num_columns)]
    widths = [max(_CELL_BYTES, file.schema.column(leaf).length) for leaf in range(file.metadata.num_columns)]
    allowance.spend(name, sum(max(c.total_uncompressed_size, widths[leaf] * c.num_values) for _, leaf, c in chunks))
    texts = [(group, leaf, chunk) for group, leaf, chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    coded = ParquetFile(pa.BufferReader(content), read_dictionary=sorted({leaf for _, leaf, _ in texts}))
    for group, leaf, chunk in texts:
        counted = max(0, chunk.total_uncompressed_size - _CELL_BYTES * chunk.num_values)
        if "DELTA_BYTE_ARRAY" in chunk.encodings:  # Each text borrows from the last, but none outgrows the chunk.
            rows = max(1, _BATCH_BYTES // max(1, chunk.total_uncompressed_size))
            batches = file.reader.iter_batches(rows, [group], [leaf], use_threads=False)
        elif any("DICTIONARY" in encoding for encoding in chunk.encodings):
            batches = coded.reader.read_row_group(group, [leaf], use_threads=False).to_batches()
        else:
            continue
        for batch in batches:
            size = _text_bytes(batch.column(0))
            allowance.spend(name, max(0, size - counted))
            counted = max(0, counted - size)


def _text_bytes(cells: pa.Array) -> int:
    """What the texts in one leaf of a column take once each is written out."""
    while pa.types.is_nested(cells.type):
        cells = cells.field(0) if pa.types.is_struct(cells.type) else cells.values
    if not pa.types.is_dictionary(cells.type):
        return cells.nbytes
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0


def _spelled_out(durations: pa.ChunkedArray) -> pa.ChunkedArray:
    """As text with a unit, since the bare count would pass for hours."""
    seconds = durations.cast(pa.duration("s"), safe=False).cast(pa.int64()).cast(pa.string())
    return pc.binary_join_element_wise(seconds, "s", "")
