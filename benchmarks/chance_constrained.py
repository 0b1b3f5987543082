"""Ten vans, 24 hours and 50 scenarios at ε = 10%: fleetbid's model beside the thesis's, both on HiGHS to a 1% gap.

    python -m benchmarks.chance_constrained [--baseline-minutes 30] [--activation-share 1]

All data is generated. The baseline is stopped on CPU time, or by Ctrl-C. `--activation-share` scales every call:
smaller calls leave fewer deficits, which makes the baseline's relaxation tighter.
"""

import signal
import time
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import typer

from benchmarks.replay import UNCORRECTED
from benchmarks.thesis_milp import thesis_model
from benchmarks.vans import BATTERY_KWH, START_SHARE, VanDay, plan_vans, plugged_probability
from domain.plan import SolverStatus
from domain.settings import Settings, market_settings
from domain.settings.bidding import SolverSettings
from optimize.solver.highs import NoSolutionError
from optimize.solver.solver import Outcome, Solver

VANS, SCENARIOS, GAP = 10, 50, 0.01
PROGRESS_SECONDS = 120


def working_day(settings: Settings) -> VanDay:
    """A weekday with prices at the level of January 2017: energy dear by day, reserve dear at night."""
    rng = np.random.default_rng(settings.seed)
    daytime = np.sin(np.pi * np.clip((np.arange(24) - 5) / 18, 0, 1))
    prices = 26 + 18 * daytime + rng.normal(0, 2, 24), 30 - 14 * daytime + rng.normal(0, 2, 24)
    plugged, start_kwh = plugged_probability(VANS, True, rng), np.full(VANS, START_SHARE * BATTERY_KWH)
    return VanDay.drawn(settings.market.day_grid(date(2017, 1, 2)), prices, plugged, start_kwh, SCENARIOS, rng)


def report(name: str, objective: float, bound: float, began: tuple[float, float]) -> float:
    """Print where a solve stands, and return its CPU seconds."""
    cpu, wall = time.process_time() - began[0], time.perf_counter() - began[1]
    found = f"profit {-objective:.3f}" if np.isfinite(objective) else "no plan"
    gap = f", gap {(objective - bound) / abs(objective):.2%}" if 0 < abs(objective) < np.inf else ""
    print(f"{name}: {found}, bound {-bound:.3f}{gap}, {cpu:.1f} CPU s, {wall:.1f} s on the clock", flush=True)
    return cpu


def run_baseline(day: VanDay, settings: Settings, absolute_gap: float, limit_seconds: float) -> tuple[float, bool]:
    """The CPU seconds that the thesis's formulation ran for, and whether it proved the gap."""
    began = time.process_time(), time.perf_counter()
    stop_at, report_at = began[0] + limit_seconds, began[0] + PROGRESS_SECONDS

    def stop_now(*_: Any) -> None:
        nonlocal stop_at
        stop_at = 0

    def watch(event: Any) -> None:
        nonlocal report_at
        if time.process_time() > report_at:
            report_at = time.process_time() + PROGRESS_SECONDS
            report("  so far", event.data_out.mip_primal_bound, event.data_out.mip_dual_bound, began)
        if time.process_time() > stop_at:
            event.interrupt()

    signal.signal(signal.SIGINT, stop_now)
    solver = Solver(thesis_model(day, settings), SolverSettings(node_limit=10**9, time_limit_seconds=1e9))
    solver.highs.cbMipInterrupt.subscribe(watch)
    try:
        outcome = solver.solve(absolute_gap)
    except NoSolutionError:
        outcome = Outcome(SolverStatus.TIME_LIMIT, np.inf, solver.highs.getInfo().mip_dual_bound)
    return report("thesis", outcome.objective, outcome.bound, began), outcome.status is SolverStatus.OPTIMAL


def main(baseline_minutes: float = 30, activation_share: float = 1) -> None:
    settings = market_settings("parker", [UNCORRECTED, "chance.risk=0.1", f"solver.gap={GAP}"])
    day = working_day(settings)
    day = replace(day, activation=activation_share * day.activation)
    began = time.process_time(), time.perf_counter()
    ours = plan_vans(day, settings).outcome
    seconds = report(f"fleetbid ({ours.status})", ours.objective, ours.bound, began)
    if baseline_minutes:
        baseline, proven = run_baseline(day, settings, GAP * abs(ours.objective), baseline_minutes * 60)
        print(f"ratio of CPU time: {'' if proven else 'at least '}{baseline / seconds:.0f}")


if __name__ == "__main__":
    typer.run(main)
