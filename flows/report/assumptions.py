"""What the figures rest on. Each statement appears only where it applies."""

from domain.market.series import IMBALANCE
from domain.settings import Settings
from domain.settings.stored import stored_settings
from flows.report.parts import Table
from flows.report.wording import local_time
from warehouse.ingest.layout import STAND_IN
from warehouse.results.report_reads import BidDay, SettledDays, Sources

INDEX_SOURCE = "elexon"
_KNOWLEDGE = {
    "exact": "A session counts as known from its plug-in or booking, with departure and energy taken as declared by "
    "the driver. Where drivers leave earlier or need more than they said, real results are worse.",
    "learned": "Bids and set points use forecasts of each car's departure and need, from ended sessions and "
    "declarations. Unmet energy is counted against each session's recorded energy. Only perfect-foresight knows that.",
}


def banners(sources: Sources) -> dict[str, str]:
    """What changes the meaning of every figure, and so stands above them all."""
    found = {}
    if sources.generated:
        found["Generated data."] = "Prices or sessions here are made up, and say nothing about a real market or fleet."
    for layout in sources.price_layouts:
        if STAND_IN in layout:
            found["Stand-in prices."] = f"{layout}. A real auction clears at other prices."
    return found


def assumptions(
    settings: Settings, sources: Sources, settled: SettledDays, shows_settlement: bool, day: BidDay | None
) -> list[str]:
    shown = [*map(stored_settings, settled.settlements["settings"].unique()), *([day.settings] if day else [])]
    kinds = sorted({each.fleet.knowledge for each in shown or [settings]})
    subject = "Some figures" if len(kinds) > 1 else "The figures"
    stated = [f"{subject} rest on fleet.knowledge = {kind}. {_KNOWLEDGE[kind]}" for kind in kinds]
    stated.append("The fleet's bids are taken to leave the market's prices unchanged.")
    if INDEX_SOURCE in settings.fetch.sources and any(STAND_IN not in layout for layout in sources.price_layouts):
        stated.append(
            "Day-ahead prices from your own files count as auction results. If they are Elexon's market index "
            "standing in for those, they were known only after delivery, which flatters these figures."
        )
    if not shows_settlement:
        return stated
    stated.append(
        "Settlement simulates dispatch on the recorded sessions, so it is an estimate of the invoice. Where awards "
        "and meter readings are loaded, it bills on those; reserve held and unmet energy stay simulated."
    )
    if settled.settlements["reserve_intervals"].any():
        stated.append("Shortfall penalties follow each service's penalty_factor and penalty_floor, which are assumed.")
    if IMBALANCE not in sources.series:
        stated.append("No imbalance prices are loaded. Imbalance costs the day-ahead price, plus or minus half of it.")
    if settled.settlements["provisional"].any():
        stated.append(
            "A provisional day lacks an actual value or sessions. It counts here, and may change when those arrive."
        )
    return stated


def loads_table(sources: Sources, timezone: str) -> Table:
    return {
        "File or API call": [load["file"] for load in sources.loads],
        "Layout": [load["layout"] for load in sources.loads],
        "Loaded": [local_time(load["loaded_at"], timezone) for load in sources.loads],
        "Stored": [f"{load['stored']:,}" for load in sources.loads],
        "Rejected": [f"{load['rejected']:,}" for load in sources.loads],
    }
