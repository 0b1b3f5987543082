from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from domain.settings.loading import market_settings
from warehouse.ingest.load import parse

HOUR = pd.Timedelta(hours=1)
NOW = pd.Timestamp("2026-12-01", tz="UTC")


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def read(market, file, *overrides, name="sample.csv", received_at=NOW):
    """Parses a path, or a text, without a warehouse."""
    name, content = (file.name, file.read_bytes()) if isinstance(file, Path) else (name, file.encode())
    return parse(market_settings(market, overrides), name, content, received_at)


def workbook(folder, *sheets):
    book = openpyxl.Workbook(write_only=True)
    for cells in sheets:
        sheet = book.create_sheet()
        for row in cells:
            sheet.append(row)
    book.save(folder / "sample.xlsx")
    return folder / "sample.xlsx"


def rows(parsed, series):
    return parsed.values[parsed.values.series == series].set_index("interval_start").sort_index()


def values_from(parsed, series, start, count):
    """`count` values from an instant on, which must follow one another without a gap or an overlap."""
    found = rows(parsed, series).loc[utc(start) :].head(count)
    assert list(found.index) == [utc(start), *found.interval_end.iloc[:-1]]
    return list(found.value)


def assert_unbroken(parsed, series, start, end):
    found = rows(parsed, series)
    assert [*found.index, utc(end)] == [utc(start), *found.interval_end]
    assert parsed.rejected.empty


def reasons(parsed):
    return dict(zip(parsed.rejected.line, parsed.rejected.reason, strict=True))


def generated_prices(start, end, **minutes):
    """A different value in every interval of every series, so that any shift shows."""
    frames = []
    for number, (series, length) in enumerate(minutes.items()):
        edges = pd.date_range(utc(start), utc(end), freq=f"{length}min", unit="us")
        value = np.arange(len(edges) - 1) / 4 + 0.25 + 100 * number
        frames.append(
            pd.DataFrame({"series": series, "interval_start": edges[:-1], "interval_end": edges[1:], "value": value})
        )
    return pd.concat(frames, ignore_index=True)
