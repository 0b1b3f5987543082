"""No publisher's API gives the activation of reserves, so a fetch says what follows from that."""

from pathlib import Path

from domain.market.series import ACTIVATIONS, plain
from domain.settings.root import Settings
from warehouse.db.connection import WarehouseBusyError, connect
from warehouse.db.loaded_tables import SOLD_VERSIONS

# The newest day of prices is tomorrow, and activation is often loaded by the week.
_HELD = f"""SELECT DISTINCT series FROM {SOLD_VERSIONS} WHERE plain IN {ACTIVATIONS} AND interval_end >= (
    SELECT max(interval_end) - INTERVAL 9 DAY FROM {SOLD_VERSIONS} WHERE plain = 'energy' OR plain IN {ACTIVATIONS})"""


def missing_activation(folder: Path, settings: Settings) -> str:
    """A note on the services on sale that have no recent activation. Empty if there are none."""
    rules = settings.market
    try:
        with connect(folder, settings, wait_seconds=0) as con:
            held = {name for (name,) in con.execute(_HELD).fetchall()}
    except WarehouseBusyError:
        return ""
    lacking = dict.fromkeys(
        rules.service_of(name) for name in rules.series if plain(name) in ACTIVATIONS and name not in held
    )
    if not lacking:
        return ""
    by_frequency = any(rules.service(name).activation_hz for name in lacking)
    return (
        f"Activation cannot be fetched, and the last week has none for {', '.join(lacking) or 'the reserve'}. "
        "Without it, bids are planned and days are settled as if the reserve were never called, so the energy that it "
        f"moves is not priced. Load {'a record of grid frequency, or ' * by_frequency}rows of activation_up and "
        "activation_down with `fleetbid ingest`."
    )
