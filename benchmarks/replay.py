"""Bidding and settling days under several settings that share their forecasts, for the papers' studies."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd

from domain.plan import Plan
from domain.problem import Problem
from domain.settings import Settings
from domain.settlement import Actuals, Settlement
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

# The papers reduce their scenarios without correcting the spread.
UNCORRECTED = "scenarios.corrected=false"


@dataclass(frozen=True)
class Replayed:
    label: str
    problem: Problem
    actuals: Actuals
    plan: Plan
    settlement: Settlement
    settle_seconds: float
    """CPU time of dispatch and settlement."""


def replay(folder: Path, variants: Mapping[str, Settings], days: Sequence[date]) -> Iterator[Replayed]:
    """Each day under each variant, with its `bid.strategy`. The first variant's settings make the forecasts."""
    shared = next(iter(variants.values()))
    carry: dict[str, pd.DataFrame] = {}
    for day in days:
        print(f"{day} ...", file=sys.stderr, flush=True)
        with connect(folder, shared) as con:
            history = history_at_gate(con, shared, day)
            actuals = read_actuals(con, shared, shared.market.day_grid(day))
        outlook = forecast_day(shared, day, history)
        for label, settings in variants.items():
            problem, strategy = replace(outlook.problem, settings=settings.on(day)), settings.bid.strategy
            plan = make_plan(strategy, problem)
            if plan.status.degraded:
                raise RuntimeError(f"{label} on {day}: {plan.warnings[0]}")
            began = time.process_time()
            settlement = settle(strategy, problem.settings, problem.grid, plan, actuals, carry.get(label))
            carry[label] = settlement.carry
            yield Replayed(label, problem, actuals, plan, settlement, time.process_time() - began)


def show(title: str, table: pd.DataFrame, decimals: int) -> None:
    print(f"\n{title}\n{table.round(decimals).to_string()}", flush=True)
