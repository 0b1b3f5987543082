"""Plans, forecasts and settlements as rows of the result tables. Workers build them; one process stores them."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from domain.market.bids import bids_frame
from domain.plan import SCHEDULE_COLUMNS, Plan
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.settings.stored import stored_settings
from domain.settlement import DRIVER_COLUMNS, Actuals, Settlement
from domain.timegrid import Floats, TimeGrid
from warehouse.db import result_tables as tables
from warehouse.db.connection import book_of
from warehouse.results.guidance import as_signals

Rows = list[tuple[str, pd.DataFrame]]
"""Frames, each with the name of its table, to be stored together or not at all."""

# How data is loaded shows in the data itself, and how work is run changes nothing. A webhook's URL is a secret, too.
_NO_BEARING: dict[str, Any] = {
    **dict.fromkeys(("ingest", "fetch", "backfill", "serve", "participant", "formats", "profiles"), True),
    "bid": {"strategy"},
}


def recorded_settings(settings: Settings) -> str:
    """Every setting that can change a result, as JSON."""
    return settings.model_dump_json(exclude=_NO_BEARING)


@lru_cache(maxsize=256)
def as_recorded_now(settings: str) -> str:
    """Recorded settings with the defaults of any that their release did not have, so that they can be compared."""
    return recorded_settings(stored_settings(settings))


def market_columns(settings: Settings) -> dict[str, str]:
    """What the views need to know of a run's or an outlook's market."""
    return {"book": book_of(settings.market), "default_service": settings.market.reserve_product}


def case_label(strategy: str, variant: str) -> str:
    return f"{strategy} ({variant})" if variant else strategy


def new_id() -> str:
    return uuid4().hex


@dataclass(frozen=True)
class Case:
    """One strategy under one set of settings, followed from day to day."""

    strategy: str
    settings: Settings = field(compare=False)
    mode: str = tables.LIVE
    variant: str = ""

    @property
    def label(self) -> str:
        return case_label(self.strategy, self.variant)


@dataclass(frozen=True)
class Run:
    """An attempt to plan one day."""

    case: Case
    day: date
    fingerprint: str = ""
    inputs: Mapping[str, Any] = field(default_factory=dict)
    outlook_id: str | None = None
    late: bool = False
    run_id: str = field(default_factory=new_id)
    scenarios_file: str | None = None
    notes: tuple[str, ...] = ()


def failure_rows(run: Run, reason: str) -> Rows:
    return [_run_row(run, status=tables.FAILED, degraded=True, warnings=[reason])]


def plan_rows(run: Run, plan: Plan, scenarios: ScenarioSet | None = None, acceptance: Floats | None = None) -> Rows:
    """A run and its plan. `acceptance` is in the order of `bids_frame`."""
    header = _run_row(
        run,
        status=plan.status.value,
        degraded=run.late or plan.status.degraded or bool(plan.warnings),
        warnings=list(plan.warnings),
        expected_cost=plan.expected_cost,
        cvar=plan.cvar,
        cost_p10=plan.cost_p10,
        cost_p90=plan.cost_p90,
        bound=plan.bound,
        gap=plan.gap,
        figures=figures_json(plan.figures),
    )
    bids = bids_frame(plan.bids, run.case.settings.market)
    parts = [
        (tables.RUN_BIDS, bids.assign(acceptance=np.nan if acceptance is None else acceptance)),
        (tables.RUN_PLANS, _intervals(plan.grid).assign(power_kw=plan.power_kw)),
    ]
    if signals := as_signals(plan.guidance, len(plan.grid)):
        signal, interval = np.divmod(np.arange(len(signals) * len(plan.grid)), len(plan.grid))
        columns = {"signal": pd.Index(signals)[signal], "interval_start": plan.grid.starts[interval]}
        parts.append((tables.RUN_SIGNALS, pd.DataFrame(columns | {"value": np.concatenate([*signals.values()])})))
    if plan.schedule is not None:
        parts.append((tables.RUN_SCHEDULES, _numbered(plan.schedule[list(SCHEDULE_COLUMNS)])))
    if scenarios is not None and plan.scenario_costs is not None:
        costs = {"scenario": range(len(scenarios)), "probability": scenarios.probability, "cost": plan.scenario_costs}
        parts.append((tables.RUN_COSTS, pd.DataFrame(costs)))
    return [header, *((table.name, frame.assign(run_id=run.run_id)) for table, frame in parts)]


def file_rows(run: Run, folder: Path, files: Sequence[Path]) -> Rows:
    """A path within the project is kept from there, so that the folder can be moved."""
    home, paths = folder.resolve(), [file.resolve() for file in files]
    names = [os.fsencode(path.relative_to(home) if path.is_relative_to(home) else path) for path in paths]
    stored = [name.decode(errors="replace") for name in names]
    return [(tables.RUN_FILES.name, pd.DataFrame({"run_id": run.run_id, "file": stored}))]


def withdrawal_rows(run_ids: Sequence[str]) -> Rows:
    return [(tables.WITHDRAWALS.name, pd.DataFrame({"run_id": run_ids, "withdrawn_at": pd.Timestamp.now("UTC")}))]


def outlook_rows(outlook_id: str, forecasts: pd.DataFrame, scenarios: ScenarioSet, fits: pd.DataFrame) -> Rows:
    return [
        (tables.OUTLOOK_FITS.name, fits.assign(outlook_id=outlook_id)),
        (tables.OUTLOOK_FORECASTS.name, forecasts.assign(outlook_id=outlook_id)),
        (tables.OUTLOOK_SCENARIOS.name, scenarios.frame().assign(outlook_id=outlook_id)),
    ]


def settlement_rows(
    run_id: str,
    fingerprint: str,
    settlement: Settlement,
    actuals: Actuals,
    scores: pd.DataFrame | None,
    *,
    provisional: bool,
) -> Rows:
    intervals = settlement.intervals
    if actuals.metered_kwh is not None:
        intervals = intervals.assign(simulated_kwh=intervals["metered_kwh"], metered_kwh=actuals.metered_kwh)
    drivers = {name: settlement.intervals[name].sum() for name in DRIVER_COLUMNS if name in settlement.intervals}
    header = (
        settlement.totals
        | drivers
        | {
            "vehicles_kept": settlement.vehicles is not None,
            "run_id": run_id,
            "settled_at": pd.Timestamp.now("UTC"),
            "fingerprint": fingerprint,
            "provisional": provisional,
            "awards_source": tables.REPORTED if actuals.awards else tables.SIMULATED,
            "meter_source": tables.SIMULATED if actuals.metered_kwh is None else tables.METERED,
            "awarded": any(award.volume_kw.any() for award in actuals.awards.values()),
            "missing": list(settlement.missing),
            "warnings": list(settlement.warnings),
            "figures": figures_json(settlement.figures),
        }
    )
    parts = [
        (tables.SETTLEMENT_VERSIONS, pd.DataFrame([header])),
        (tables.SETTLEMENT_SERVICES, settlement.services),
        (tables.SETTLEMENT_DETAILS, intervals),
        (tables.SETTLEMENT_CARRIES, _numbered(settlement.carry)),
        (tables.SETTLEMENT_SCORES, scores),
        (tables.SETTLEMENT_SESSIONS, settlement.sessions),
        (tables.SETTLEMENT_VEHICLES, settlement.vehicles),
    ]
    settlement_id = new_id()
    return [(table.name, frame.assign(settlement_id=settlement_id)) for table, frame in parts if frame is not None]


def _run_row(run: Run, *, warnings: Sequence[str], **outcome: Any) -> tuple[str, pd.DataFrame]:
    settings = run.case.settings
    row = (
        outcome
        | {
            "run_id": run.run_id,
            "day": run.day,
            "strategy": run.case.strategy,
            "mode": run.case.mode,
            "variant": run.case.variant,
            "created_at": pd.Timestamp.now("UTC"),
            "gate": settings.market.gate_of(run.day),
            "late": run.late,
            "warnings": warnings,
            "market": settings.market.name,
            "currency": settings.market.currency,
            "seed": settings.seed,
            "version": metadata.version("fleetbid"),
            "settings": recorded_settings(settings),
            "inputs": json.dumps(run.inputs),
            "fingerprint": run.fingerprint,
            "outlook_id": run.outlook_id,
            "scenarios_file": run.scenarios_file,
            "notes": list(run.notes),
        }
        | market_columns(settings)
    )
    return tables.RUNS.name, pd.DataFrame([row])


def _intervals(grid: TimeGrid) -> pd.DataFrame:
    return pd.DataFrame({"interval_start": grid.starts, "interval_end": grid.ends})


def _numbered(vehicles: pd.DataFrame) -> pd.DataFrame:
    """Two sockets can share a name, so only their order tells such rows apart."""
    return vehicles.astype({"charger": "str"}).reset_index(drop=True).rename_axis("position").reset_index()


def figures_json(figures: Mapping[str, float]) -> str:
    return json.dumps({name: float(value) if np.isfinite(value) else None for name, value in figures.items()})
