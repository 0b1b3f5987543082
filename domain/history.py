"""What the warehouse hands to the other stages."""

from dataclasses import dataclass, field

import pandas as pd

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions

TEMPERATURE = "temperature_c"
PRECIPITATION = "precipitation_mm"  # the total over the row's interval
LOAD_FORECAST, WIND_FORECAST, SOLAR_FORECAST = "load_forecast_mw", "wind_forecast_mw", "solar_forecast_mw"
FUNDAMENTALS = (LOAD_FORECAST, WIND_FORECAST, SOLAR_FORECAST)
ENERGY_FORECAST = "energy_forecast"  # a forecast of the day-ahead price, per MWh
OUTSIDE = (*FUNDAMENTALS, ENERGY_FORECAST)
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
    outside: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(ROW_COLUMNS)))
    """Others' forecasts, the `OUTSIDE` series, shaped like `prices`. For each past day it has the newest vintage known
    at that day's own gate, and for the delivery day and the look-ahead the newest known at `as_of`."""
