from datetime import date

import pandas as pd

from domain.settings import market_settings
from flows.orchestration.alarm import ScheduleAlarm
from tests.flows.projects import webhook


def test_a_lasting_fault_is_told_at_once_and_before_each_gate_until_the_webhook_has_it():
    with webhook(200, 404) as (url, messages):
        settings = market_settings("ercot", [f"serve.webhook={url}"])
        alarm, gate = ScheduleAlarm(settings), settings.market.gate_of(date(2025, 3, 5))

        def told(fault, minutes_from_gate):
            messages.clear()
            alarm.observe(fault, gate + pd.Timedelta(minutes=minutes_from_gate))
            return [message["day"] for message in messages]

        assert told("Paused.", -300) == told("", -299) == told("Paused.", -298) == []
        assert told("Paused.", -297) == ["2025-03-05"]
        assert told("Paused.", -61) == []
        assert told("Paused.", -60) == told("Paused.", -59) == ["2025-03-05"]  # The first was not taken.
        assert told("Paused.", -58) == told("Paused.", 5) == told("", 6) == told("Paused.", 7) == []
        assert told("Paused.", 8) == told("Paused.", 23 * 60) == ["2025-03-06"]
