"""What the warehouse hands to the other stages."""

from dataclasses import dataclass, field

import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions

TEMPERATURE = "temperature_c"
PRECIPITATION = "precipitation_mm"  # the total over the row's interval
ROW_COLUMNS = ("series", "interval_start", "interval_end", "value", "known_at")


@dataclass(frozen=True)
class History:
    """Everything known at `as_of`, and nothing else.

    `prices` and `weather` have `ROW_COLUMNS`, with the newest value known then for each series and interval, in
    the order of series and time. Weather forecasts and booked sessions reach beyond `as_of`.
    """

    as_of: pd.Timestamp
    prices: pd.DataFrame
    sessions: Sessions
    weather: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(ROW_COLUMNS)))
    open: PlugIns | None = None
    """Plugged in or booked, with no known end; None if there are none. Under `learned`, that is every session which
    has not ended by `as_of`, and `sessions` has only the others."""
