"""When to tell the webhook that the daily schedule has stopped."""

from datetime import date

import pandas as pd

from domain.settings import Settings
from domain.timegrid import DAY
from flows.daily import DailyRun, notify
from flows.planning.days import tomorrow
from flows.report.terminal import warn


class ScheduleAlarm:
    """Tells of a fault once it is seen twice in a row, and again `serve.lead_minutes` before each gate."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._seen = ""
        self._printed: tuple[str, date] | None = None
        self._sent: tuple[str, date] | None = None

    def observe(self, fault: str, now: pd.Timestamp) -> None:
        lasts, self._seen = fault == self._seen, fault
        if not fault:
            self._printed = self._sent = None
        news = (fault, self._next_to_close(now + pd.Timedelta(minutes=self._settings.serve.lead_minutes)))
        if not fault or not lasts or news == self._sent:
            return
        error = f"{fault} Bids may not be made in time. Undo that in Prefect's UI, or restart `fleetbid serve`."
        failures = notify(self._settings, DailyRun(self._next_to_close(now), error=error))
        if news != self._printed:
            warn([error, *failures])
        self._printed, self._sent = news, None if failures else news

    def _next_to_close(self, now: pd.Timestamp) -> date:
        day = tomorrow(self._settings, now)
        return day if now < self._settings.market.gate_of(day) else day + DAY
