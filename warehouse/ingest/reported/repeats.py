"""Rows that a file gives twice. Awards add up, so a repeat would count double."""

import pandas as pd

from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.table import Table


def without_repeats(table: Table, *identity: Name, advice: str = "") -> Table:
    """Without the rows that an earlier one equals: in the columns of `identity`, or else in all of them."""
    columns = identity or [name for name in table.names if name.strip()]
    read = set(table.findings.columns_read)
    repeats = pd.concat([table.text(column) for column in columns], axis=1, ignore_index=True).duplicated()
    if not identity:
        table.findings.columns_read.intersection_update(read)
    if repeats.any():
        table.findings.summarised += int(repeats.sum())
        line = table.lines[repeats.idxmax()]
        table.warn(f"Rows that repeat an earlier one, first at line {line}, count once.{advice}")
    return table.where(~repeats)
