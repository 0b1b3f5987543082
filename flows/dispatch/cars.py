"""Which cars are plugged in: those of a file, or else the warehouse's open sessions."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.fleet.outlets import Outlets
from domain.fleet.plug_ins import Connected, PlugIns
from domain.settings import Settings
from warehouse.fetch.open_sessions import last_heard, ocpi_session_id
from warehouse.ingest.connected import connected_of, read_connected
from warehouse.ingest.formats.headers import listed
from warehouse.read.connected import open_sessions, site_chargers
from warehouse.read.plug_ins import charger_history

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection

Say = Callable[[str], None]
# Sessions fetched just before the last call are one interval old, so only more than this many are stale.
STALE_INTERVALS = 2


def plugged_in(
    con: "DuckDBPyConnection",
    settings: Settings,
    file: Path | None,
    at: pd.Timestamp,
    now: pd.Timestamp,
    note: Say,
    warn: Say,
) -> tuple[Connected, Outlets]:
    history = partial(charger_history, con, settings, at)
    if file:
        return read_connected(file, settings, at, history, warn)
    step = pd.Timedelta(minutes=settings.market.dispatch_minutes)
    rows = open_sessions(con, settings, at.floor(step) + step, at)
    heard = last_heard(con) or rows["loaded_at"].max()
    if pd.isna(heard):
        raise FleetbidError(
            "The warehouse holds no open sessions. Name a file of the connected vehicles, or fetch them from your "
            "operator with `fleetbid fetch --sessions`."
        )
    age, local = max(now - heard, pd.Timedelta(0)), heard.tz_convert(settings.market.timezone)
    note(f"{len(rows):,} open session{'s' * (len(rows) != 1)}, as of {local:%Y-%m-%d %H:%M %Z}, {_in_words(age)} ago.")
    if age > STALE_INTERVALS * step:
        warn(f"The open sessions are {_in_words(age)} old, so cars may have come or gone. Fetch or ingest them again.")
    rows = rows.assign(
        written_name=rows["charger"],
        session_id=[ocpi_session_id(record) or "" for record in rows["record_id"]],
        full=False,
        set_point_kw=np.nan,
        unreadable=False,
    )
    return connected_of(rows, settings, history)


def chargers_by_site(
    con: "DuckDBPyConnection", settings: Settings, cars: PlugIns, at: pd.Timestamp, warn: Say
) -> dict[str, int]:
    """How many share each limited site: as set, or else the connected cars and the site's other known chargers."""
    stated = settings.profiles.site_chargers
    sites = sorted(set(cars.site) & settings.fleet.site_limits_kw.keys() - stated.keys())
    if not sites:
        return dict(stated)
    known = site_chargers(con, sites, at)
    if unknown := sorted(set(sites) - set(known["site"])):
        warn(
            f"No session names the site {listed(unknown)}, so a lapsed profile shares its limit among the cars now "
            "there. Set profiles.site_chargers to leave room for later ones."
        )
    places = pd.concat([known.loc[~known["charger"].isin(cars.charger), "site"], pd.Series(cars.site)]).value_counts()
    return {site: int(places[site]) for site in sites} | stated


def _in_words(age: pd.Timedelta) -> str:
    minutes = int(age / pd.Timedelta(minutes=1))
    return f"{minutes} min" if minutes < 120 else f"{minutes // 60} hours" if age.days < 2 else f"{age.days} days"
