import pandas as pd
import pytest

from flows.report.lineup import line_up
from tests.flows.projects import DAYS
from tests.flows.report.pages import Report, number, trace


def totals(project):
    query = "SELECT strategy, sum(COLUMNS('cost$|kwh|reserve')::DOUBLE) FROM all_settlements GROUP BY ALL"
    return project.sql(query).set_index("strategy")


def test_the_headline_and_the_table_agree_with_sql(finished, report):
    total = totals(finished)
    per_mwh = 1000 * total["total_cost"] / total["delivered_kwh"]
    saving = 1 - per_mwh["fleet"] / per_mwh["arrival"]
    assert report.headlines[1] == f"fleet cost {saving:.0%} less than charging on arrival"
    shown = {row["Strategy"]: number(row["Cost USD/MWh"]) for row in report.table("Cost USD/MWh")}
    assert shown == pytest.approx(per_mwh.to_dict(), abs=0.005)
    held = total.loc["fleet", "reserve_intervals_met"] / total.loc["fleet", "reserve_intervals"]
    assert number(report.tiles["Awards held"]) == pytest.approx(100 * held, abs=0.05)
    within = finished.value("""SELECT avg((total_cost BETWEEN cost_p10 AND cost_p90)::INT) FROM all_settlements s
        JOIN runs USING (run_id) WHERE s.strategy = 'fleet' AND s.mode = 'backfill' AND s.variant = '' """)
    assert number(report.tiles["Cost within its range"]) == pytest.approx(100 * within, abs=0.5)


def test_the_lines_end_at_each_total_and_the_waterfall_joins_arrival_to_the_strategy(finished, report):
    cost = totals(finished)["total_cost"]
    lines = {name: trace(report.chart("Cumulative cost"), name)["y"] for name in cost.index}
    assert {name: line[-1] for name, line in lines.items()} == pytest.approx(cost.to_dict(), abs=1e-5)
    start, *steps, end = report.chart("Where the money")["data"][0]["x"]
    assert (start, start + sum(steps), end) == pytest.approx((cost["arrival"], cost["fleet"], cost["fleet"]), abs=1e-5)


def test_worst_days_and_forecast_quality_agree_with_sql(finished, report):
    costs = finished.sql("SELECT total_cost FROM settlements WHERE strategy = 'fleet' ORDER BY 1 DESC")["total_cost"]
    assert [number(row["Cost USD"]) for row in report.table("With arrival USD")] == pytest.approx(list(costs), abs=0.06)
    relative = finished.value(
        "SELECT sum(mae * intervals) / sum(last_week_mae * intervals) FROM forecast_scores WHERE series = 'energy'"
    )
    expected = f"{abs(1 - relative):.0%} {'better' if relative < 1 else 'worse'}"
    assert report.table("Forecast")[0]["Against last week's values"] == expected


@pytest.mark.parametrize(("met", "warned"), [(89, True), (90, False)])
def test_awards_held_below_the_aim_are_a_warning(project, met, warned):
    project.change(f"UPDATE settlement_versions SET reserve_intervals = 100, reserve_intervals_met = {met}")
    assert (f"Only {met}.0% of reserve awards were held" in Report.of(project, last=DAYS[0]).text) == warned


def test_a_range_and_a_strategy_narrow_the_page(finished):
    report = Report.of(finished, first=DAYS[1], strategy="perfect-foresight")
    [headline] = report.headlines
    assert headline.startswith("perfect-foresight cost") and "Over 1 replayed day," in report.text
    assert "Forecast quality" not in report.text


def test_a_backfill_alone_without_references_or_reserve_states_its_troubles(project):
    project.change(f"""DELETE FROM runs WHERE strategy <> 'fleet' OR mode = 'live';
        UPDATE settlement_versions SET reserve_intervals = 0, reserve_intervals_met = 0, unmet_kwh = 2.5,
            provisional = true, missing = ['imbalance'];
        UPDATE runs SET settings = replace(settings, '"seed":0', '"seed":1') WHERE day = '{DAYS[0]}';
        INSERT INTO runs (day, strategy, mode, variant, status, warnings, created_at, book)
            VALUES ('{DAYS[2]}', 'fleet', 'backfill', '', 'failed', ['too little history'], now(),
                (SELECT book FROM project))""")
    report = Report.of(project)
    assert report.headlines[0].endswith("USD per MWh") and report.tiles["Unmet energy"] == "5.00"
    assert [title for title, _ in report.charts][1:] == ["Where the money came from", "Unmet energy"]
    for told in (
        "5.00 kWh short",
        "2 of 2 days are provisional",
        "A provisional day lacks",
        "2 different sets",
        "too little history",
    ):
        assert told in report.text


def test_sweeps_and_live_days_get_tables_of_their_own(project):
    project.change(f"""UPDATE runs SET variant = 'fleet.size=9' WHERE day = '{DAYS[0]}';
        UPDATE runs SET mode = 'live' WHERE day = '{DAYS[1]}' AND strategy = 'fleet'""")
    report = Report.of(project, last=DAYS[1])
    assert {row["Variant"] for row in report.table("Variant")} == {"fleet.size=9"}
    assert "Sweeps Fri 1 Nov 2024" in report.text and "Live days Sat 2 Nov 2024" in report.text
    assert report.headlines[0].startswith("perfect-foresight")


def test_strategies_are_drawn_over_the_same_days():
    days = {"arrival": range(12), "smpc": range(8), "perfect-foresight": range(1, 8), "greedy": range(2)}
    rows = [(name, day, 1.0, "EUR") for name, of_name in days.items() for day in of_name]
    lineup = line_up(pd.DataFrame(rows, columns=["strategy", "day", "total_cost", "currency"]), ["fleet"])
    assert (lineup.focus, len(lineup.own), lineup.left_out) == ("smpc", 8, ["greedy"])
    assert [list(rows.index) for rows in lineup.shared.values()] == [list(range(1, 8))] * 3
