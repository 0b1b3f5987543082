"""A file of scenarios, for `solve` and `bid --scenarios`. One bad row is an error."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from domain.fleet.boundaries import LIMITS
from domain.market.series import ACTIVATIONS, SERIES, plain
from domain.scenarios import STARTING_VALUES, GivenScenarios
from domain.settings import Settings
from domain.timegrid import DAY, TimeGrid
from warehouse.ingest.files import only_table, raise_faults
from warehouse.ingest.formats.cells import has_no_value, trimmed
from warehouse.ingest.formats.headers import key
from warehouse.ingest.formats.table import Table
from warehouse.ingest.plain import read_intervals

_KEYS = ("scenario", "probability", "interval_start", "interval_end")
_PROBABILITY_ROUNDING = 0.01
_MINUTE = pd.Timedelta(minutes=1)
# No price, power or energy is this large, and a solver would take it for infinite.
_LARGEST = 1e9
# Limits that a spreadsheet has rounded may cross by this much, in kW or kWh.
_LIMIT_ROUNDING = 0.01
_AT_MOST = {
    "firm_power_kw": "power_kw",
    "firm_discharge_kw": "discharge_kw",
    "lower_kwh": "upper_kwh",
    STARTING_VALUES["lower_kwh"]: STARTING_VALUES["upper_kwh"],
}


def read_scenarios(
    path: Path, settings: Settings, wanted: Sequence[str] | None = None, required: Sequence[str] = ()
) -> GivenScenarios:
    """The `wanted` columns of a scenarios file on its own grid, with the scenarios in order of first appearance."""
    wanted = wanted or tuple(dict.fromkeys((*SERIES, *settings.market.series, *LIMITS)))
    table = only_table(path, settings, (*_KEYS, *required))
    scenario = table.text("scenario")
    table.reject(scenario == "", "scenario is empty")
    probability = table.numbers("probability", required=True)
    table.reject_cells((probability < 0) | (probability > 1), "probability", "is not between 0 and 1")
    start, end = read_intervals(table, settings.market.timezone, scenario)
    columns = _values(table, wanted, required)
    raise_faults(table)
    if not len(table):
        raise table.refusal("it holds no scenarios.")
    if not columns:
        raise table.refusal(f"it has no values. Give any of {', '.join(wanted)}.")
    _refuse_long_span(table, start, end)
    grid = _grid(table, start, end)
    codes, names = pd.factorize(scenario)
    rows = _rows_by_scenario(table, grid, start, codes, names)
    shares = probability.to_numpy()[rows[:, 0]]
    table.reject_cells(probability != shares[codes], "probability", "differs from the scenario's first interval")
    raise_faults(table)
    if abs(shares.sum() - 1) > _PROBABILITY_ROUNDING:
        raise table.refusal(f"the probabilities of its {len(names)} scenarios sum to {shares.sum():g}, not to 1.")
    if abs(shares.sum() - 1) > 1e-12:  # Otherwise they stay as written, to the last digit.
        shares = shares / shares.sum()
    values = {name: column.to_numpy()[rows] for name, column in columns.items()}
    for name, starting in STARTING_VALUES.items():
        if name in values:
            first = values.pop(starting, np.full(rows.shape, np.nan))[:, :1]
            values[name] = np.hstack([first, values[name]])
    read = {key(name) for name in (*_KEYS, *columns)}
    others = [
        name.strip()
        for name, cells in zip(table.names, table.columns, strict=True)
        if key(name) and key(name) not in read and not _is_blank(cells)
    ]
    return GivenScenarios(str(path).encode(errors="replace").decode(), grid, shares, values, tuple(others))


def _is_blank(cells: pa.ChunkedArray) -> bool:
    is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    return bool(has_no_value(trimmed(cells)).all() if is_text else cells.null_count == len(cells))


def _values(table: Table, wanted: Sequence[str], required: Sequence[str]) -> dict[str, pd.Series]:
    """The series, limits and starting values. A column that is empty throughout is not given."""

    def is_given(name: str) -> bool:
        return table.has(name) and (name in required or not table.is_empty(name).all())

    given = [name for name in wanted if is_given(name)]
    given += [starting for name, starting in STARTING_VALUES.items() if name in given and is_given(starting)]
    columns = {name: table.numbers(name, required=True) for name in given}
    for name, values in columns.items():
        if plain(name) in ACTIVATIONS:
            table.reject_cells((values < 0) | (values > 1), name, "is not a share from 0 to 1")
        table.reject_cells(values.abs() > _LARGEST, name, f"is beyond {_LARGEST:,.0f}")
        if name.endswith("_kw"):
            table.reject_cells(values < 0, name, "is negative")
        if (most := _AT_MOST.get(name)) in columns:
            table.reject_cells(values > columns[most] + _LIMIT_ROUNDING, name, f"is above {most}")
    return columns


def _refuse_long_span(table: Table, start: pd.Series, end: pd.Series) -> None:
    """At the first row that takes the file past the limit."""
    days, most = (end.cummax() - start.cummin()) / DAY, table.settings.max_scenario_days
    if days.iloc[-1] > most:
        row = int((days > most).argmax())
        raise table.refusal(
            f"with this row the scenarios span {days.iloc[row]:,.1f} days, over the limit of {most:g} "
            "(ingest.max_scenario_days).",
            row,
        )


def _grid(table: Table, start: pd.Series, end: pd.Series) -> TimeGrid:
    step = (end - start).mode()[0]
    if step < _MINUTE or step % _MINUTE:
        raise table.refusal("intervals must last a whole number of minutes, from interval_start to interval_end.")
    misfits = (end - start != step) | ((start - start.min()) % step != pd.Timedelta(0))
    table.reject(misfits, f"the interval is off the grid of {step // _MINUTE} minutes that the other rows follow")
    raise_faults(table)
    return TimeGrid(start.min(), end.max(), step // _MINUTE)


def _rows_by_scenario(table: Table, grid: TimeGrid, start: pd.Series, codes: np.ndarray, names: pd.Index) -> np.ndarray:
    """Scenarios by intervals: the row that holds each."""
    cell = codes * len(grid) + ((start - grid.start) // grid.step).to_numpy()
    table.reject(pd.Index(cell).duplicated(), "the scenario already has this interval")
    raise_faults(table)
    rows = np.argsort(cell)
    if len(cell) < len(names) * len(grid):
        scenario, interval = divmod(int(np.append(cell[rows] != np.arange(len(cell)), True).argmax()), len(grid))
        raise table.refusal(
            f"scenario {names[scenario]} has no row for {(grid.start + interval * grid.step).isoformat()}."
        )
    return rows.reshape(len(names), len(grid))
