import subprocess
import sys
from datetime import date

import pytest

from domain.errors import NotEnoughHistoryError
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from tests.flows.projects import DAYS
from warehouse.db.connection import connect


@pytest.mark.parametrize(
    ("day", "verdict"),
    [
        (date(2024, 9, 20), "is not ready"),
        (date(2024, 9, 25), "is not ready"),
        (date(2024, 10, 1), "with warnings"),
        (DAYS[0], "has what it needs"),
        (date(2024, 11, 12), "with warnings"),
    ],
)
def test_status_says_what_the_fitted_forecasts_say(original, command, day, verdict):
    settings = original.settings()
    with connect(original.folder, settings) as con:
        history = history_at_gate(con, settings, day)
    shown = command(original.folder, "status", "--day", day).stdout
    remarks = [line.strip() for line in shown.partition(f"{verdict}.\n")[2].splitlines()]
    assert verdict in shown
    try:
        fitted = forecast_day(settings, day, history)
    except NotEnoughHistoryError as error:
        assert remarks[0] == str(error)
    else:
        assert remarks == [*fitted.warnings, *fitted.notes]


def test_status_loads_no_model_library():
    script = "import sys, flows.cli, flows.report.status; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"statsmodels", "sklearn", "pyomo", "highspy", "prefect", "plotly", "httpx"} & set(loaded)
