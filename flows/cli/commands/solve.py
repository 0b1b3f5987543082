"""`fleetbid solve`."""

from pathlib import Path
from typing import Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides
from flows.report.terminal import results, show_step, warn


def solve(
    market: Annotated[str, typer.Option(help="A built-in market, such as delft, or a rules file.", show_default=False)],
    sessions: Annotated[Path, typer.Option(help="The sessions to charge.", show_default=False)],
    scenarios: Annotated[Path, typer.Option(help="Prices and activation in each scenario.", show_default=False)],
    out: Annotated[Path, typer.Option(help="Folder for bids.csv and schedule.csv.", show_default=False)],
    strategy: Annotated[str, typer.Option(help="sdir, ddir, lagrangian, greedy or virtual-battery.")] = "sdir",
    overrides: Overrides = None,
) -> None:
    """Bid for known sessions on given scenarios. Needs no project."""
    from flows.bid.files import write_bid_files
    from flows.bid.given import unused_columns
    from flows.bid.solving import input_warnings, problem_on, read_series, solve_settings
    from flows.report.summaries import plan_lines
    from optimize.registry import strategy_named
    from optimize.strategies import make_plan, require_support
    from warehouse.send.csv_out import require_writable

    settings = solve_settings(market, overrides or ())
    if strategy_named(strategy).foresight:
        raise FleetbidError(f"{strategy} plans from what happened, not from scenarios. Use it in `fleetbid backfill`.")
    require_support(strategy, settings)
    given = read_series(scenarios, settings)
    problem = problem_on(sessions, given, settings)
    require_writable(out)  # before the work, so that a bad path wastes none
    warn([*unused_columns(given, problem.rules, strategy), *input_warnings(problem)])
    step = f"Plan {len(problem.fleet.known):,} sessions on {len(problem.scenarios):,} scenarios with {strategy}"
    plan = show_step(step, lambda: make_plan(strategy, problem))
    written = write_bid_files(plan, problem.settings, out)
    warn(plan.warnings)
    for line in plan_lines(plan, problem.rules):
        results.print(line)
    if plan.bound is not None:
        currency, objective = problem.rules.currency, plan.figures.get("objective")
        gap = "" if objective is None else f", a gap of {max(objective - plan.bound, 0):,.2f} {currency}"
        results.print(f"No plan's objective is below {plan.bound:,.4f} {currency}{gap}.")
    if "unmet_kwh" in plan.figures:
        results.print(f"Expected unmet demand: {plan.figures['unmet_kwh']:,.1f} kWh.")
    results.print(f"Written to {written.parent}.")
