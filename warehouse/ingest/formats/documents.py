"""Tables in JSON."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from domain.errors import FleetbidError
from warehouse.ingest.formats.cells import cell_text, sparse_columns
from warehouse.ingest.formats.limits import MAX_COLUMNS, refuse_wide
from warehouse.ingest.formats.raw_table import Findings
from warehouse.ingest.formats.table import Table

MAX_DEPTH = 32
_ROW_KEYS = ("data", "records", "items", "_items", "result", "results", "rows", "sessions", "cdrs", "value")
# Nord Pool lists its intervals and trades inside each reply, area or order, which says whose they are.
_INTERVAL_KEYS = ("multiAreaEntries", "multiIndexEntries", "prices", "trades")
_INHERITED_KEYS = (
    "market",
    "currency",
    "deliveryArea",
    "auctionId",
    "orderId",
    "portfolio",
    "areaCode",
    "currencyCode",
)
_LONGEST_INHERITED = 100


def json_tables(name: str, content: bytes) -> list[Table]:
    """A document's list of records; or each of its objects of equally long arrays; or else the document as one row."""
    try:
        document = _parsed(content.decode())
        meta = document if isinstance(document, dict) else {}
        records = _records(document)
        if records is not None:
            return [_table(name, records, meta)]
        parts = {part: value for part, value in meta.items() if _is_columnar(value)}
        return [
            _table(
                name, [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)], meta, part
            )
            for part, arrays in ({"": meta} if _is_columnar(meta) else parts).items()
        ] or [_table(name, [document], meta)]
    except json.JSONDecodeError as error:
        raise FleetbidError(f"{name}, line {error.lineno}: the JSON is broken or cut short ({error.msg}).") from None
    except RecursionError:
        raise FleetbidError(f"{name}: the JSON is nested more than {MAX_DEPTH} deep.") from None
    except ValueError:
        raise FleetbidError(f"{name}: the JSON holds a number or a character that cannot be read.") from None


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    decoder, documents, end = json.JSONDecoder(), [], 0
    while (start := json.decoder.WHITESPACE.match(text, end).end()) < len(text):  # type: ignore[attr-defined]
        document, end = decoder.raw_decode(text, start)
        documents.append(document)
    # One record a line, or several replies in a row.
    return [row for document in documents for row in (_records(document) or [document])]


def _records(document: Any) -> list[Any] | None:
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        return None
    by_key = {name.lower(): value for name, value in document.items()}
    for rows in (by_key[name] for name in _ROW_KEYS if name in by_key):
        if isinstance(rows, list) and isinstance(fields := by_key.get("fields", by_key.get("columns")), list):
            names = [str(field.get("name") if isinstance(field, dict) else field) for field in fields]
            fits = [isinstance(row, list) and len(row) == len(names) for row in rows]
            return [dict(zip(names, row, strict=True)) if fit else row for row, fit in zip(rows, fits, strict=True)]
        if (found := _records(rows)) is not None:
            return found
        if isinstance(rows, dict) and rows is by_key.get("data") and not _is_columnar(rows):
            return [rows]
    return None


def _is_columnar(value: Any) -> bool:
    if not isinstance(value, dict) or not all(isinstance(array, list) for array in value.values()):
        return False
    is_flat = not any(isinstance(cell, dict | list) for array in value.values() for cell in array[:1])
    return is_flat and len({len(array) for array in value.values()}) == 1


def _intervals(record: Any) -> list[Any]:
    """The delivery intervals within a record, or else the record itself."""
    for name in _INTERVAL_KEYS if isinstance(record, dict) else ():
        if isinstance(entries := record.get(name), list):
            shared = {key: str(record[key])[:_LONGEST_INHERITED] for key in _INHERITED_KEYS if record.get(key)}
            if name != "prices" or "deliveryArea" in shared:  # a word that charger platforms use too
                return [shared | entry if isinstance(entry, dict) else entry for entry in entries]
    return [record]


def _table(name: str, records: list[Any], meta: dict[str, Any], part: str = "") -> Table:
    records = [row for record in records for row in _intervals(record)]
    rows = {
        number: dict(islice(_flat(record), MAX_COLUMNS + 1))
        for number, record in enumerate(records, 1)
        if isinstance(record, dict)
    }
    broken = [
        (number, "the record does not fit the fields") for number in range(1, len(records) + 1) if number not in rows
    ]
    names = list(dict.fromkeys(field for row in rows.values() for field in row))
    refuse_wide(name, len(names))
    columns = sparse_columns(list(rows.values()), names)
    return Table(name, names, columns, np.array(list(rows), np.int64), part, meta=meta, findings=Findings(broken))


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, str]]:
    """Nested fields under dotted names. Of a list, only the first entry."""
    if depth > MAX_DEPTH:
        raise RecursionError
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.", depth + 1)
        elif isinstance(value, list):
            yield from _flat({"0": value[0]} if value else {}, f"{prefix}{name}.", depth + 1)
        else:
            yield prefix + name, cell_text(value)
