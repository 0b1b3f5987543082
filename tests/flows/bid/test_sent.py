"""What was sent: second bids, withdrawals, late bids, and bids that should be stopped."""

import io
from dataclasses import replace

import pandas as pd
import pytest

from domain.timegrid import DAY
from flows.daily import missed_todays_run, run_daily
from optimize.strategies import make_plan
from tests.flows.projects import DAYS, Project, open_shell
from tests.flows.report.pages import Report, number
from tests.released import UNSETTLED, unpacked

ENERGY_ONLY = ("bid.strategy=energy-only", "bid.price_step_error=0")
CAR = "charger,plug_in,plug_out,energy_kwh,power_kw\nA,2024-11-01T17:00,2024-11-02T09:00,20,7\n"


def bid(command, project, *arguments, day=DAYS[0]):
    """For a day long past, so late."""
    result = command(project.folder, "bid", "--day", day, *(f"--set={each}" for each in ENERGY_ONLY), *arguments)
    assert result.exit_code == 0, result.stderr
    return result


def dispatch(command, project, *arguments):
    (project.folder / "now.csv").write_text(CAR)
    return command(project.folder, "dispatch", "now.csv", "--at", "2024-11-01T18:00", *arguments)


def names(folder):
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def changing_plans(monkeypatch, change):
    monkeypatch.setattr("flows.planning.plans.make_plan", lambda name, problem: change(make_plan(name, problem)))


def scaled(factor, product="energy"):
    def change(plan):
        bids = (replace(bid, volume_mw=bid.volume_mw * factor ** bid.product.startswith(product)) for bid in plan.bids)
        return replace(plan, bids=tuple(bids))

    return change


def test_a_second_bid_says_that_it_replaces_the_first_and_shows_the_difference(project, command):
    file = project.folder / "out" / str(DAYS[0]) / "bids.csv"
    assert "replace" not in bid(command, project).stdout
    first = pd.read_csv(file)["volume_mw"].sum()
    assert "would replace" in bid(command, project, "--dry-run").stdout
    assert "There is no difference" in bid(command, project).stdout

    told = bid(command, project, "--set=fleet.size=45").stdout
    difference = f"Difference in energy: from {first:.2f} to {pd.read_csv(file)['volume_mw'].sum():.2f} MWh"
    for text in (told, Report(file.with_name("report.html")).text):
        assert "This bid replaces the energy-only bid made at" in text and difference in text


def test_a_second_bid_of_another_strategy_counts_instead_unless_it_is_late(project, command):
    first = project.bid(DAYS[0], *ENERGY_ONLY)
    project.bid(DAYS[0], "bid.strategy=arrival")
    assert "was bid with arrival" in dispatch(command, project).stderr
    assert "was bid with" not in dispatch(command, project, "--strategy=energy-only").stderr
    assert Report.of(project, run_id=first.run.run_id).headlines[0] == "Replaced: do not send"
    assert "does not replace the arrival bid" in bid(command, project, "--out=elsewhere").stdout
    command(project.folder, "settle")
    assert project.sql("SELECT strategy FROM settlements WHERE NOT hypothetical")["strategy"].tolist() == ["arrival"]


def test_a_late_bids_money_is_hypothetical_in_every_output(project, command):
    assert "USD (hypothetical)" in bid(command, project).stdout
    project.bid(DAYS[1], *ENERGY_ONLY)
    late, timely = command(project.folder, "settle").stdout.splitlines()
    assert "(hypothetical)" in late and "hypothetical" not in timely
    for view in ("settlements", "all_settlements", "settlement_intervals"):
        assert project.sql(f"SELECT DISTINCT day, hypothetical FROM {view} ORDER BY day")["hypothetical"].tolist() == [
            True,
            False,
        ]
    assert "This money is hypothetical" in Report.of(project, day=DAYS[0]).text
    assert "hypothetical" not in Report.of(project, day=DAYS[1]).text
    assert "Live days, hypothetical" in Report.of(project).text
    assert "hypothetical" in command(project.folder, "status", "--day", DAYS[0]).stdout


def test_a_withdrawn_day_is_one_without_bids_and_leaves_no_file_to_collect(project, command):
    without_bids = dispatch(command, project).stdout
    out, other = project.folder / "out" / str(DAYS[0]), project.folder / "other"
    bid(command, project, "--out=other")
    bid(command, project, "--out=reused")
    bid(command, project, "--out=reused", day=DAYS[1])
    project.bid(DAYS[0], *ENERGY_ONLY)
    (out / "mine.csv").write_text("A user's own")
    command(project.folder, "settle")
    assert dispatch(command, project).stdout != without_bids

    assert command(project.folder, "withdraw", "--day", DAYS[0]).exit_code == 0
    assert names(out) == ["bids.csv.withdrawn", "mine.csv"]
    assert names(other) == ["bids.csv.withdrawn", "report.html.withdrawn"]
    assert names(project.folder / "reused") == ["bids.csv", "report.html"]
    after = dispatch(command, project)
    assert after.stdout == without_bids and "withdrawn" in after.stderr
    command(project.folder, "settle")
    for view in ("bids", "current_runs", "settlements", "all_settlements"):
        assert set(project.sql(f"FROM {view}")["day"]) == {DAYS[1]}
    assert Report.of(project, day=DAYS[0]).headlines == ["Withdrawn"]
    assert "already withdrawn" in command(project.folder, "withdraw", "--day", DAYS[0]).stdout

    clock = project.before_gate(DAYS[0])
    assert not missed_todays_run(project.folder, project.settings(), clock.now(), [clock.now()])
    assert run_daily(project.folder, project.settings(), clock=clock).bid is None
    assert "replace" not in bid(command, project).stdout
    assert DAYS[0] in set(project.sql("FROM bids")["day"])
    command(project.folder, "withdraw", "--day", DAYS[0])
    assert {"bids.csv.withdrawn", "bids.csv.2.withdrawn"} < set(names(out))


def test_a_withdrawal_renames_the_markets_own_files_and_outlasts_an_open_shell(project, command, impatient):
    assert "no live bids" in command(project.folder, "withdraw", "--day", DAYS[0]).stderr
    bid(command, project, "--format=ercot", "--set=participant.id=QSE1", "--set=participant.resource=EV1", "--out=sent")
    written = names(project.folder / "sent")
    assert len(written) > 2
    with open_shell(project):
        assert "will store this" in command(project.folder, "withdraw", "--day", DAYS[0]).stderr
        assert "withdrawn" in dispatch(command, project).stderr
    assert names(project.folder / "sent") == [f"{name}.withdrawn" for name in written]
    assert command(project.folder, "sql", "SELECT count(*) FROM bids", "--format=csv").stdout.split()[1] == "0"


def test_the_files_of_an_earlier_release_are_found_without_a_record(tmp_path, command):
    project = Project(unpacked(tmp_path))
    for folder, day in ((f"out/{UNSETTLED}", UNSETTLED), ("sent/today", UNSETTLED), ("sent/before", UNSETTLED - DAY)):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / "bids.csv").write_text(f"interval_start,interval_end\n{day}T12:00:00+00:00,\n")
    assert command(tmp_path, "withdraw", "--day", UNSETTLED).exit_code == 0
    assert {path.parent.name for path in tmp_path.rglob("bids.csv.withdrawn")} == {str(UNSETTLED), "today"}
    assert UNSETTLED not in set(project.sql("FROM bids")["day"])


@pytest.mark.parametrize("earlier_bid", [False, True])
def test_a_purchase_far_from_recent_days_is_flagged_and_still_written(project, monkeypatch, earlier_bid):
    if earlier_bid:
        project.bid(DAYS[0] - DAY, *ENERGY_ONLY)
    assert not project.bid(DAYS[0], *ENERGY_ONLY).degraded
    for factor in (3, 0.2):
        changing_plans(monkeypatch, scaled(factor))
        made = project.bid(DAYS[0], *ENERGY_ONLY)
        assert made.file.exists() and "is far from recent days'" in " ".join(made.plan.warnings)
    assert Report.of(project, clock=project.before_gate(DAYS[0])).headlines == ["Check before sending"]


def test_an_offer_far_from_recent_days_is_flagged_and_the_report_compares(project, monkeypatch):
    last = project.bid(DAYS[1])
    changing_plans(monkeypatch, scaled(10, "reserve"))
    assert "The reserve offer of" in " ".join(project.bid(DAYS[2]).plan.warnings)

    grid = project.settings().market.day_grid(DAYS[2] - 7 * DAY)
    project.load(pd.DataFrame({"interval_start": grid.starts, "interval_end": grid.ends, "metered_kwh": 25.0}))
    own, sent, metered = Report.of(project).table("These bids against it")
    bought = project.value(f"SELECT sum(volume_mw * acceptance) FROM bids WHERE day = '{DAYS[1]}' AND service = ''")
    offered = sum(bid.volume_mw for bid in last.plan.bids if bid.product != "energy")
    assert sent[""] == "Last sent bid" and number(sent["Energy MWh"]) == pytest.approx(bought, rel=0.01)
    assert number(sent["Reserve offered MW·h"]) == pytest.approx(offered, rel=0.01)
    assert (metered[""], metered["Day"], metered["Energy MWh"]) == ("Same weekday, metered", "Sun 27 Oct 2024", "0.600")
    assert number(metered["These bids against it"]) == pytest.approx(
        abs(number(own["Energy MWh"]) / 0.006 - 100), abs=1
    )


def test_tiny_volumes_are_read_as_they_are(project, command, monkeypatch):
    changing_plans(monkeypatch, lambda plan: replace(plan, bids=(replace(plan.bids[0], volume_mw=5e-05),)))
    told = bid(command, project).stdout
    assert "energy 0.000050 MWh" in told and "0.000" not in told.split()
    assert Report.of(project).tiles["Energy to buy"] == "0.000050"
    for form in ("table", "csv"):
        listed = command(project.folder, "sql", "SELECT volume_mw FROM bids", f"--format={form}").stdout
        assert io.StringIO(listed).readlines()[-1].strip() == "0.00005"


@pytest.mark.parametrize(
    ("money", "told", "headline"),
    [(0.03, "gap 0.03 USD", "Ready to send"), (40, "gap 45.00% (40.00 USD)", "Check before sending")],
)
def test_a_gap_is_given_in_money_where_its_share_would_mislead(project, command, monkeypatch, money, told, headline):
    changing_plans(monkeypatch, lambda plan: replace(plan, gap=0.45, figures={"gap_cost": money}))
    assert told in bid(command, project).stdout
    project.bid(DAYS[0], *ENERGY_ONLY)
    assert Report.of(project, clock=project.before_gate(DAYS[0])).headlines == [headline]
