"""The warehouse at a glance, and whether a day can be bid."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pandas as pd
from rich.table import Table

from domain.errors import NotEnoughHistoryError
from domain.history import ENERGY_FORECAST
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, PER_SERVICE, RESERVES, plain
from domain.settings import Settings
from domain.settings.fleet import FleetSettings
from domain.timegrid import HOUR
from flows.planning.days import tomorrow
from flows.planning.history import history_at_gate
from flows.planning.readiness import history_remarks
from flows.report.terminal import results, show_table
from flows.report.wording import percent
from warehouse.db.connection import connect
from warehouse.ingest.formats.headers import listed
from warehouse.read.status import (
    FleetHolding,
    Holding,
    fleet_held,
    forecasts_held_as_prices,
    hidden_prices,
    history_held,
    other_books,
    rejections,
    reports_held,
    series_held,
    sessions_held,
)
from warehouse.results.sent import read_live_day

_FILES_SHOWN = 10  # of those with rejected rows, so that the status fits one screen


def show_status(folder: Path, settings: Settings, day: date | None) -> None:
    rules, now = settings.market, pd.Timestamp.now("UTC")
    day = day or tomorrow(settings, now)
    # DuckDB frees the interpreter while it works, so one's queries run beside the other's arithmetic.
    with connect(folder, settings) as con, ThreadPoolExecutor(1) as beside:
        readiness = beside.submit(_readiness, folder, settings, day)
        holdings = [*series_held(con), *filter(None, [sessions_held(con)]), *reports_held(con)]
        fleet, hidden, rejected = fleet_held(con), hidden_prices(con), rejections(con)
        misnamed, others = forecasts_held_as_prices(con), other_books(con)
        live = read_live_day(con, settings, day)
        verdict, remarks = readiness.result()
    results.print(f"Market {rules.name}, node {rules.node}. Times are in {rules.timezone}.")
    if holdings:
        show_table(_holdings_table(holdings, rules.timezone, now))
    if absent := [name for name in (*rules.series, "sessions") if name not in {held.name for held in holdings}]:
        results.print(f"Not loaded: {', '.join(absent)}.")
    for sentence in _service_lines(rules, {held.name for held in holdings}):
        results.print(sentence)
    if others:
        results.print(f"Runs are also held for {'; '.join(others)}. They show when market.name selects that market.")
    if hidden:
        results.print(f"Prices are also held for {'; '.join(hidden)}, which these settings do not select.")
    if misnamed:
        results.print(
            f"Energy prices in {listed(misnamed)} date from before their auction. If they are a forecast, load them "
            f"as {ENERGY_FORECAST}, and the real prices with `fleetbid ingest --replace`."
        )
    for sentence in _fleet_lines(fleet, settings.fleet):
        results.print(sentence)
    results.print(f"Rejected rows: {sum(count for _, count, _, _ in rejected):,}.")
    for file, count, line, reason in rejected[:_FILES_SHOWN]:
        results.print(f"  {file}: {count:,}, most like line {line}: {reason}")
    gate = rules.gate_of(day)
    closes = "closes" if gate > now else "closed"
    results.print(f"The bid for {day} (gate {closes} {_local(gate, rules.timezone)}) {verdict}.", style="bold")
    for remark in remarks:
        results.print(f"  {remark}")
    if live.run:
        when = "after its gate, so its money is hypothetical" if live.run.late and not live.awarded else "already"
        results.print(f"  The day was bid with {live.run.case.strategy} {when}.")
    elif live.withdrawn:
        results.print("  The day's bids were withdrawn.")


def _service_lines(rules: MarketRules, held: set[str]) -> list[str]:
    lines = []
    for name, service in rules.sold.items():
        if service.reserves:
            own = [
                series for series in rules.series if plain(series) in PER_SERVICE and rules.service_of(series) == name
            ]
            priced = all(series in held for series in own if plain(series) in RESERVES)
            called = any(series in held for series in own if plain(series) in ACTIVATIONS)
            prices = "has prices" if priced else "lacks prices"
            activation = (
                " and activation" if priced and called else "" if called else ", and is settled without activation data"
            )
            lines.append(f"{f'Service {name}' if name else 'Reserve'} {prices}{activation}.")
    return lines


def _fleet_lines(held: FleetHolding, fleet: FleetSettings) -> list[str]:
    knowledge = "exact, as if each car's departure and energy were known at plug-in"
    if fleet.learned:
        knowledge = f"learned, with up to {100 * fleet.unmet_share:g}% of energy left unmet"
    lines = [
        f"Chargers: {held.chargers:,}. Open sessions: {held.open_sessions:,}. "
        f"Sessions with a declaration: {percent(held.declared_share)}.",
        f"Knowledge: {knowledge}.",
    ]
    if unknown := sorted(fleet.site_limits_kw.keys() - set(held.sites)):
        lines.append(
            f"fleet.site_limits_kw names sites that no session has: {listed(unknown)}. "
            f"The sessions name {listed(sorted(held.sites))}."
        )
    return lines


def _readiness(folder: Path, settings: Settings, day: date) -> tuple[str, list[str]]:
    with connect(folder, settings) as con:
        try:
            warnings, notes = history_remarks(settings, day, history_at_gate(con, settings, day))
        except NotEnoughHistoryError as error:
            return "is not ready", [str(error), history_held(con, settings.market.timezone)]
    return "can be made, with warnings" if warnings else "has what it needs", warnings + notes


def _holdings_table(holdings: list[Holding], zone: str, now: pd.Timestamp) -> Table:
    table = Table("Series", "Rows", "From", "To", "Ends", "Gaps", "Loaded", box=None, pad_edge=False)
    table.columns[1].justify = "right"
    for held in holdings:
        gaps = "" if held.gaps is None else "none"
        if held.gaps:
            total = sum((end - start for start, end in held.gaps), pd.Timedelta(0))
            gaps = f"{len(held.gaps):,} ({_length(total)}), last from {_local(held.gaps[-1][0], zone)}"
        span = _local(held.start, zone), _local(held.end, zone)
        table.add_row(held.name, f"{held.rows:,}", *span, _age(now - held.end), gaps, _age(now - held.loaded_at))
    return table


def _local(instant: pd.Timestamp, zone: str) -> str:
    return f"{instant.tz_convert(zone):%Y-%m-%d %H:%M}"


def _length(span: pd.Timedelta) -> str:
    hours = span / HOUR
    return (
        f"{hours * 60:.0f} min" if hours < 1 else f"{round(hours, 1):g} h" if hours < 72 else f"{hours / 24:,.0f} days"
    )


def _age(span: pd.Timedelta) -> str:
    return f"{_length(span)} ago" if span >= pd.Timedelta(0) else f"in {_length(-span)}"
