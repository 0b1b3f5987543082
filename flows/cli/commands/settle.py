"""`fleetbid settle`."""

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides, project
from flows.report.terminal import progress, results, warn


def settle(overrides: Overrides = None) -> None:
    """Settle the days bid live whose actuals have arrived or been corrected."""
    import pandas as pd

    from flows.report.summaries import settlement_line
    from flows.settle.live import settle_live_days

    folder, settings = project(overrides)
    done = settle_live_days(folder, settings, pd.Timestamp.now("UTC"))
    for settled in done.settlements:
        results.print(settlement_line(settled, settings.market.currency))
    if done.waiting:
        progress.print(f"Still without prices or sessions: {', '.join(map(str, dict.fromkeys(done.waiting)))}.")
    if done.unbid:
        days = f"{len(done.unbid):,} days up to " * (len(done.unbid) > 1) + str(done.unbid[-1])
        warn([f"Awards are reported for {days}, but without a live bid nothing is settled. Run `fleetbid bid --day`."])
    if done.failures:
        raise FleetbidError("\n".join(done.failures))
    if not done.settlements:
        progress.print("Nothing new to settle.")
