"""A project to load text into, and a way to read text without one."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from domain.settings import market_settings
from warehouse.db.connection import connect
from warehouse.ingest.load import ingest, parse
from warehouse.read.history import read_history

PRICES = "interval_start,interval_end,series,value"
SESSIONS = "charger,plug_in,plug_out,energy_kwh"


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parsed(content, *overrides, market="gb"):
    return parse(market_settings(market, overrides), "f.csv", content.encode() if isinstance(content, str) else content)


def stays(result):
    """Each parsed session's arrival and departure in UTC."""
    times = zip(result.sessions["plug_in"], result.sessions["plug_out"], strict=True)
    return [tuple(None if pd.isna(time) else f"{time:%Y-%m-%d %H:%M}" for time in pair) for pair in times]


def reasons(result):
    return dict(zip(result.rejected["line"], result.rejected["reason"], strict=True))


@dataclass
class Project:
    folder: Path
    market: str = "ercot"
    files: int = 0

    def settings(self, *overrides):
        return market_settings(self.market, overrides)

    def load(self, content, *overrides, replace=False):
        self.files += 1
        path = self.folder / f"{self.files}.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        [summary] = ingest(self.folder, self.settings(*overrides), [path], replace=replace)
        return summary

    def rows(self, query, *overrides):
        with connect(self.folder, self.settings(*overrides)) as con:
            return con.execute(query).fetchall()

    def column(self, query, *overrides):
        return [row[0] for row in self.rows(query, *overrides)]

    def history(self, as_of, *overrides, since="2000-01-01", until="2100-01-01"):
        settings = self.settings(*overrides)
        with connect(self.folder, settings) as con:
            return read_history(con, settings, utc(as_of), utc(since), utc(until))

    def contents(self):
        """Every row of every table."""
        with connect(self.folder, self.settings()) as con:
            names = con.execute("SELECT table_name FROM duckdb_tables()").fetchall()
            return {name: con.execute(f"FROM {name} ORDER BY ALL").fetchall() for (name,) in names}
