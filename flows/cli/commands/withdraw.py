"""`fleetbid withdraw`."""

from datetime import date
from typing import Annotated

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides, day_option, project
from flows.report.terminal import progress, results, warn


def withdraw(day: Annotated[date, day_option("--day", "The delivery day.")], overrides: Overrides = None) -> None:
    """Record that a day's bids were not sent, and rename their files."""
    from flows.bid.withdrawal import withdraw_day

    done = withdraw_day(*project(overrides), day)
    for old, new in done.renamed.items():
        results.print(f"Renamed {old} to {new.name}")
    results.print(
        f"The bids for {day} {'are' if done.runs or done.renamed else 'were already'} withdrawn. "
        "It is a day without bids: every vehicle charges at once, and nothing is settled."
    )
    progress.print("No market has been told. Any bid that did reach one must be cancelled there.")
    if done.awarded:
        warn([f"The market has reported awards for {day}, which are now left out. To settle them, bid for it again."])
    if done.in_outbox:
        progress.print("Another program has the warehouse open. The next fleetbid command will store this.")
    if done.stuck:
        raise FleetbidError("\n".join([*done.stuck, "Move such files away yourself, or they may be collected."]))
