"""Tables, views and columns, each declared once. The DDL, its comments and the schema page come from here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from duckdb import DuckDBPyConnection

if TYPE_CHECKING:
    import pandas as pd

INSTANT = "TIMESTAMPTZ"


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text as an SQL string, for the statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def configured(name: str) -> str:
    """SQL for a column of `project`: the running command's setting, or the stored one in a user's own client."""
    return f"coalesce(getvariable('fleetbid_{name}'), (SELECT {name} FROM project))"


def local(instant: str) -> str:
    """SQL for an instant on the market's wall clock."""
    return f"timezone({configured('timezone')}, {instant})"


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    meaning: str
    unit: str = ""
    expression: str = ""
    """In a view, computes the column from the others."""

    @property
    def shown_unit(self) -> str:
        return self.unit or ("UTC" if self.type == INSTANT else "")

    @property
    def comment(self) -> str:
        return f"{self.meaning} Unit: {self.shown_unit}." if self.shown_unit else self.meaning


def local_column(instant: Column) -> Column:
    """For a view: the same instant on the market's wall clock."""
    meaning = f"`{instant.name}` on the market's wall clock."
    return Column(f"{instant.name}_local", "TIMESTAMP", meaning, "local time", local(quoted(instant.name)))


INTERVAL_START = Column("interval_start", INSTANT, "Start of the interval, included.")
INTERVAL_END = Column("interval_end", INSTANT, "End of the interval, excluded.")


@dataclass(frozen=True)
class StoredTable:
    name: str
    meaning: str
    columns: tuple[Column, ...]

    def column(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    @property
    def creation(self) -> str:
        return f"CREATE TABLE {self.name} ({', '.join(f'{quoted(c.name)} {c.type}' for c in self.columns)})"

    def insert(self, con: DuckDBPyConnection, fleetbid_rows: "pd.DataFrame", **constants: Any) -> None:
        """Append rows by column name. Keywords fill a column with one value; the other columns are NULL."""
        if fleetbid_rows.empty:
            return
        selected = [f"? AS {quoted(name)}" for name in constants]
        selected += [quoted(name) for name in fleetbid_rows.columns if name not in constants]
        # DuckDB finds the frame by its variable's name. Registering it first would take twice as long.
        con.execute(
            f"INSERT INTO {self.name} BY NAME SELECT {', '.join(selected)} FROM fleetbid_rows", [*constants.values()]
        )


@dataclass(frozen=True)
class View:
    name: str
    meaning: str
    query: str
    columns: tuple[Column, ...]

    @property
    def creation(self) -> str:
        selected = ", ".join(f"{c.expression or quoted(c.name)} AS {quoted(c.name)}" for c in self.columns)
        return f"CREATE OR REPLACE VIEW {self.name} AS SELECT {selected} FROM ({self.query})"


def comments(relation: StoredTable | View) -> Iterator[str]:
    """The statements that describe a table or view inside the warehouse."""
    kind = "VIEW" if isinstance(relation, View) else "TABLE"
    yield f"COMMENT ON {kind} {relation.name} IS {literal(relation.meaning)}"
    for column in relation.columns:
        yield f"COMMENT ON COLUMN {relation.name}.{quoted(column.name)} IS {literal(column.comment)}"
