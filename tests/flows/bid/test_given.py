"""`bid --scenarios`, and the columns that `solve` cannot use."""

import pandas as pd
import pytest

from flows.bid.bidding import sufficient_history
from flows.planning.forecasting import forecast_day
from flows.planning.threads import one_thread
from tests.flows.projects import DAYS
from warehouse.send.scenario_file import write_scenarios

DAY = DAYS[2]
KEYS = ["scenario", "probability", "interval_start", "interval_end"]


def written_draws(project, *overrides):
    settings = project.settings(*overrides)
    with one_thread():
        outlook = forecast_day(settings, DAY, sufficient_history(project.folder, settings, DAY))
    write_scenarios(outlook.draws, project.folder / "draws.parquet")
    return pd.read_parquet(project.folder / "draws.parquet")


@pytest.fixture
def bid_on(project, command):
    def bid_on(frame, *options):
        frame.to_csv(project.folder / "mine.csv", index=False)
        return command(project.folder, "bid", "--day", DAY, "--scenarios", "mine.csv", "--out", "mine", *options)

    return bid_on


def said(result):
    return " ".join(result.stderr.split())


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
def test_unedited_draws_give_the_bids_of_a_plain_run(project, command, knowledge):
    setting = f"fleet.knowledge={knowledge}"
    written_draws(project, setting)
    plain = project.bid(DAY, setting, late=True).file.read_bytes()
    result = command(project.folder, "bid", "--day", DAY, "--scenarios", "draws.parquet", "--set", setting)
    assert (project.folder / "out" / str(DAY) / "bids.csv").read_bytes() == plain
    assert "steer reserve and risk, not the energy bought" in said(result)
    assert "without these columns" not in said(result) and "narrowed" not in said(result)
    runs = project.sql("FROM runs ORDER BY created_at")
    assert runs["scenarios_file"].fillna("").tolist() == ["", "draws.parquet"]
    assert (runs["expected_cost"].nunique(), runs["fingerprint"].nunique()) == (1, 2)
    assert "rest on the scenarios in draws.parquet" in (project.folder / "out" / str(DAY) / "report.html").read_text()


def test_a_dear_night_moves_the_purchase_out_of_it(project, bid_on):
    draws, grid = written_draws(project), project.settings().market.day_grid(DAY)
    night = grid.starts[1:5]

    def bought_at_night(file):
        bids = pd.read_csv(file, parse_dates=["interval_start"]).query("product == 'energy'")
        return bids[bids["interval_start"].isin(night)]["volume_mw"].sum()

    plain = bought_at_night(project.bid(DAY).file)
    draws.loc[draws["interval_start"].isin(night), "energy"] += 500
    assert bid_on(draws, "--dry-run").exit_code == 0
    assert bought_at_night(project.folder / "mine" / "bids.csv") < 0.3 * plain


def test_three_prices_for_the_day_alone_keep_the_fleets_draws(project, bid_on):
    draws, grid = written_draws(project), project.settings().market.day_grid(DAY)
    project.bid(DAY, late=True)
    fleet = "SELECT mean FROM forecasts WHERE series = 'connected_kw' ORDER BY interval_start"
    plain = project.sql(fleet)
    three = draws[(draws["scenario"] < 3) & (draws["interval_end"] <= grid.end)]
    three = three[[*KEYS, "energy"]].assign(probability=three["scenario"].map({0: 0.51, 1: 0.3, 2: 0.19}))
    result = bid_on(three.assign(reserve_symmetric=1, colour="red"))
    assert "without these columns of mine.csv: reserve_symmetric, colour." in said(result)
    assert "steer reserve" not in said(result)
    pd.testing.assert_frame_equal(project.sql(fleet), plain)
    mean = project.sql("SELECT mean, model FROM forecasts WHERE series = 'energy' ORDER BY interval_start")
    expected = (three["energy"] * three["probability"]).groupby(three["interval_start"]).sum()
    assert mean["mean"].to_numpy() == pytest.approx(expected.to_numpy()) and set(mean["model"]) == {"file"}
    assert project.value("SELECT max(interval_end) FROM scenarios") == draws["interval_end"].max()


def test_a_file_that_misses_some_of_the_day_is_refused_at_once(project, bid_on, no_prefect_start):
    grid = project.settings().market.day_grid(DAY)
    rows = {"scenario": 0, "probability": 1, "interval_start": grid.starts, "interval_end": grid.ends, "energy": 9}
    result = bid_on(pd.DataFrame(rows)[:-1])
    assert result.exit_code == 1 and f"A bid for {DAY} needs all of 2024-11-03T00:00:00-05:00 to" in said(result)


def test_solve_names_the_columns_that_its_strategy_cannot_use(project, command):
    draws = written_draws(project)
    draws[draws["scenario"] == 0].assign(probability=1).to_csv(project.folder / "one.csv", index=False)
    stay = draws["interval_start"][[1, 8]]
    (project.folder / "cars.csv").write_text(f"charger,plug_in,plug_out,energy_kwh\nA,{stay[1]},{stay[8]},10\n")
    files = ("--sessions", "cars.csv", "--scenarios", "one.csv", "--out", "solved")
    result = command(project.folder, "solve", "--market", "ercot", "--strategy", "energy-only", *files)
    assert result.exit_code == 0
    named = said(result).partition("one.csv: ")[2].partition(".")[0].split(", ")
    assert sorted(named) == sorted(set(draws) - {*KEYS, "energy", "imbalance"})
