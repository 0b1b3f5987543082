"""Files that a command uses directly. Nothing is stored, so one bad row is an error."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from domain.errors import FleetbidError
from domain.fleet.sessions import Sessions
from domain.market.series import ACTIVATIONS, ENERGY, SERIES
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import TimeGrid
from warehouse.ingest.chargers.layouts import OWN_SESSIONS
from warehouse.ingest.chargers.rows import read_own_layout
from warehouse.ingest.formats.containers import NO_TABLES, file_bytes, tables
from warehouse.ingest.formats.encodings import WESTERN
from warehouse.ingest.formats.headers import Name, absent
from warehouse.ingest.formats.table import Table
from warehouse.ingest.plain import read_intervals

_FAULTS_SHOWN = 5
_PROBABILITY_ROUNDING = 0.01
_MINUTE = pd.Timedelta(minutes=1)


def read_sessions(path: Path, settings: Settings) -> Sessions:
    """A sessions file, in its own order."""
    table = only_table(path, settings, OWN_SESSIONS.columns)
    if not len(table) and not table.findings.broken:
        raise table.refusal("it holds no sessions.")
    rows = read_own_layout(table, settings)
    table.reject(rows["plug_out"].isna(), "plug_out is empty")
    _raise_faults(table)
    return Sessions.from_frame(rows, settings.fleet)


def read_scenarios(path: Path, settings: Settings) -> ScenarioSet:
    """A scenarios file on its own grid, with the scenarios in order of first appearance."""
    table = only_table(path, settings, ("scenario", "probability", "interval_start", "interval_end", ENERGY))
    scenario = table.text("scenario")
    table.reject(scenario == "", "scenario is empty")
    probability = table.numbers("probability", required=True)
    table.reject_cells((probability < 0) | (probability > 1), "probability", "is not between 0 and 1")
    start, end = read_intervals(table, settings.market.timezone, scenario)
    given = [name for name in SERIES if table.has(name) and (name == ENERGY or not table.is_empty(name).all())]
    series = {name: table.numbers(name, required=True) for name in given}
    for name in sorted(series.keys() & ACTIVATIONS):
        table.reject_cells((series[name] < 0) | (series[name] > 1), name, "is not a share from 0 to 1")
    _raise_faults(table)
    if not len(table):
        raise table.refusal("it holds no scenarios.")
    grid = _grid(table, start, end)
    codes, names = pd.factorize(scenario)
    rows = _rows_by_scenario(table, grid, start, codes, names)
    shares = probability.to_numpy()[rows[:, 0]]
    table.reject_cells(probability != shares[codes], "probability", "differs from the scenario's first interval")
    _raise_faults(table)
    if abs(shares.sum() - 1) > _PROBABILITY_ROUNDING:
        raise table.refusal(f"the probabilities of its {len(names)} scenarios sum to {shares.sum():g}, not to 1.")
    return ScenarioSet(grid, shares / shares.sum(), {name: values.to_numpy()[rows] for name, values in series.items()})


def only_table(path: Path, settings: Settings, columns: tuple[Name, ...]) -> Table:
    def is_header(headers: Sequence[str]) -> bool:
        return not absent(headers, columns)

    found = list(tables(str(path), file_bytes(Path(path), settings.ingest), settings.ingest, is_header))
    if not found:
        raise FleetbidError(f"{path}: {NO_TABLES}")
    fitting = [table for table in found if is_header(table.names)]
    if len(fitting) > 1:
        raise FleetbidError(f"{path}: it holds {len(fitting)} such tables. Save the one to use as a file of its own.")
    table = (fitting or found)[0]
    if table.guessed_encoding not in ("", WESTERN):
        raise table.refusal(
            f"the text is not UTF-8. Save it so, or set ingest.encoding, perhaps to {table.guessed_encoding}."
        )
    for column in columns:
        table.header(column)  # refuses a table that lacks it
    return table


def _raise_faults(table: Table) -> None:
    faults = table.faults()
    if len(faults):
        lines = [
            f"{file}, line {line}: {why}" for file, line, why in faults.head(_FAULTS_SHOWN).itertuples(index=False)
        ]
        more = [f"and {len(faults) - _FAULTS_SHOWN:,} more bad rows"] * (len(faults) > _FAULTS_SHOWN)
        raise FleetbidError("\n".join(lines + more))


def _grid(table: Table, start: pd.Series, end: pd.Series) -> TimeGrid:
    step = (end - start).mode()[0]
    if step < _MINUTE or step % _MINUTE:
        raise table.refusal("intervals must last a whole number of minutes, from interval_start to interval_end.")
    misfits = (end - start != step) | ((start - start.min()) % step != pd.Timedelta(0))
    table.reject(misfits, f"the interval is off the grid of {step // _MINUTE} minutes that the other rows follow")
    _raise_faults(table)
    return TimeGrid(start.min(), end.max(), step // _MINUTE)


def _rows_by_scenario(table: Table, grid: TimeGrid, start: pd.Series, codes: np.ndarray, names: pd.Index) -> np.ndarray:
    """Scenarios by intervals: the row that holds each."""
    cell = codes * len(grid) + ((start - grid.start) // grid.step).to_numpy()
    table.reject(pd.Index(cell).duplicated(), "the scenario already has this interval")
    _raise_faults(table)
    rows = np.argsort(cell)
    if len(cell) < len(names) * len(grid):
        scenario, interval = divmod(int(np.append(cell[rows] != np.arange(len(cell)), True).argmax()), len(grid))
        raise table.refusal(
            f"scenario {names[scenario]} has no row for {(grid.start + interval * grid.step).isoformat()}."
        )
    return rows.reshape(len(names), len(grid))
