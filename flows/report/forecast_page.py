"""`forecast.html`, and the files that go with it."""

from datetime import date
from pathlib import Path
from typing import Any

from domain.settings import Settings
from flows.forecast.result import ForecastResult
from flows.report import forecast_tables as tables
from flows.report.assumptions import banners
from flows.report.forecast_charts import draw_charts, error_charts
from flows.report.price_models import model_tables
from flows.report.rendering import write_page
from flows.report.wording import day_span, in_order, local_time, name_of
from forecast.scores import FLEET_SERIES
from warehouse.fetch.clock import Clock
from warehouse.results.report_reads import read_fits, read_sources
from warehouse.results.temporary_copy import read_regardless
from warehouse.send.scenario_file import write_scenarios

PAGE_FILE, SCENARIOS_FILE, DRAWS_FILE = "forecast.html", "scenarios.csv", "draws.parquet"


def write_forecast_files(folder: Path, settings: Settings, result: ForecastResult, out: Path) -> list[Path]:
    """The page, and for a single day the scenarios and the draws."""
    sets = {SCENARIOS_FILE: result.outlook.scenarios, DRAWS_FILE: result.outlook.draws} if result.outlook else {}
    for name, scenarios in sets.items():
        write_scenarios(scenarios, out / name)
    with read_regardless(folder, settings) as con:
        content = _content(result, settings) | {"banners": banners(read_sources(con))}
        outside_sweeps = result.forecasts.loc[result.forecasts["variant"] == "", "day"].unique()
        content["models"] = model_tables(read_fits(con, list(outside_sweeps)))
    write_page("forecast.html", content, settings.market.timezone, Clock().now(), out / PAGE_FILE)
    return [out / name for name in (*sets, PAGE_FILE)]


def _content(result: ForecastResult, settings: Settings) -> dict[str, Any]:
    first, last = result.forecasts["day"].min(), result.forecasts["day"].max()
    rules = settings.market.on(first)
    content: dict[str, Any] = {
        "title": f"Forecasts for {day_span(first, last)}",
        "lead": f"{rules.name} · each day as of its gate",
        "warnings": [*result.failure_lines, *result.warnings],
        "notes": result.notes,
        "expected": {},
        "scores": tables.scores_table(result, rules.currency),
        "reduction": tables.reduction_table(result),
        "label_count": tables.label_count,
    }
    return content | (_day(result, settings, first) if result.outlook else _range(result, settings))


def _day(result: ForecastResult, settings: Settings, day: date) -> dict[str, Any]:
    assert result.outlook
    rules = settings.market.on(day)
    charts = draw_charts(result.outlook, result.forecasts, rules.day_grid(day), rules)
    return {
        "lead": f"{rules.name} · as of the gate, {local_time(rules.gate_of(day), rules.timezone)}",
        "expected": tables.day_table(result, rules.currency),
        "charts": {
            "The market": [chart for name, chart in charts.items() if name not in FLEET_SERIES],
            "The fleet": [chart for name, chart in charts.items() if name in FLEET_SERIES],
        },
    }


def _range(result: ForecastResult, settings: Settings) -> dict[str, Any]:
    known = result.forecasts.dropna(subset="actual")
    series = {name: known[known["series"] == name] for name in in_order(known["series"])}
    return {
        "charts": {
            name_of(name, settings.market): error_charts(rows, name, settings.market) for name, rows in series.items()
        }
    }
