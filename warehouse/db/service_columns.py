"""The scenarios' columns for further services. Users name services, so these are added as they first appear."""

from collections.abc import Iterable
from dataclasses import replace

from duckdb import DuckDBPyConnection

from domain.market.series import split
from warehouse.db.declare import Column, comments, quoted
from warehouse.db.result_tables import OUTLOOK_SCENARIOS
from warehouse.db.result_views import SCENARIOS


def add_service_columns(con: DuckDBPyConnection, names: Iterable[str]) -> bool:
    """Give `outlook_scenarios` those of the services' series that it lacks. Returns whether there were any."""
    new = [name for name in names if split(name)[1] and name not in _stored(con)]
    for name in new:
        con.execute(f"ALTER TABLE {OUTLOOK_SCENARIOS.name} ADD {quoted(name)} DOUBLE")
    return bool(new)


def show_service_columns(con: DuckDBPyConnection) -> None:
    """Make the view `scenarios` again, with every service's columns."""
    columns = tuple(map(_declared, _stored(con)))
    view = replace(SCENARIOS, columns=(*SCENARIOS.columns, *columns))
    con.execute(";".join([view.creation, *comments(view), *comments(replace(OUTLOOK_SCENARIOS, columns=columns))]))


def _stored(con: DuckDBPyConnection) -> list[str]:
    return [name for name in con.sql(f"FROM {OUTLOOK_SCENARIOS.name}").columns if split(name)[1]]


def _declared(name: str) -> Column:
    plain, service = split(name)
    column = OUTLOOK_SCENARIOS.column(plain)
    return replace(column, name=name, meaning=f"{column.meaning} For the service {service}.")
