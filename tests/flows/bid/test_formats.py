"""`bid --format`, from the command line to the files and the books."""

import numpy as np
import pandas as pd
import pytest

from domain.settings import market_settings
from flows.cli.generated import generated_project
from tests.flows.projects import DAYS, SMALL, Project
from tests.warehouse.send.readers import ercot_bids, nord_pool_curves, nordic_bids

DAY = DAYS[-1]
FORMAT = 'bid.formats=["ercot"]'


def large_project(folder, market):
    """Of so many cars that their load is several of the formats' steps."""
    generated_project(
        folder, market_settings(market, SMALL), DAY - pd.Timedelta(days=22), DAY + pd.Timedelta(days=1), 900
    )
    return Project(folder)


def csv_bids(path):
    return pd.read_csv(path, parse_dates=["interval_start"]).query("volume_mw != 0")


def test_ercot_files_bids_csv_and_a_backfill_agree(tmp_path, command):
    project, out = large_project(tmp_path, "ercot"), tmp_path / "out" / str(DAY)
    result = command(tmp_path, "bid", "--day", DAY, "--format", "ercot", "--set", "participant.resource=R1")
    assert result.exit_code == 0 and "ercot-reserve.xml" in result.stdout and "your supplier" in result.stderr

    bids, supplied = csv_bids(out / "bids.csv"), csv_bids(out / "supplier.csv")
    direct = bids[(bids["product"] != "energy") | (bids["volume_mw"] >= 1)]
    names = (direct["service"].fillna("") + " " + direct["product"]).str.strip()
    expected = zip(direct["interval_start"], names, direct["volume_mw"], direct["price"].fillna(5000), strict=True)
    assert ercot_bids(out.glob("ercot*.xml")) == sorted(expected)
    assert supplied["volume_mw"].tolist() == bids.drop(direct.index)["volume_mw"].tolist()
    assert set(direct["product"]) == {"energy", "reserve_up", "reserve_down"}

    # Another sender, and none at all, make the same plan under the same fingerprint.
    assert not project.backfill(FORMAT, "formats.ercot.bid_id=other", days=[DAY]).failures
    runs = project.sql("FROM runs WHERE strategy = 'fleet'")
    assert (len(runs), runs["fingerprint"].nunique()) == (2, 1)
    stored = project.sql("FROM run_bids JOIN runs USING (run_id) WHERE strategy = 'fleet' AND volume_mw <> 0")
    for _, own in stored.groupby("mode"):
        assert sorted(own["volume_mw"]) == sorted(bids["volume_mw"])

    assert command(tmp_path, "withdraw", "--day", DAY).exit_code == 0
    assert not [*out.glob("*.xml"), *out.glob("*.csv")]


def test_two_formats_carry_a_danish_day_between_them(tmp_path, command):
    large_project(tmp_path, "dk2")
    options = "--format=nordic-fcr", "--format=nord-pool", "--set=participant.id=E", "--set=participant.portfolio=P"
    assert command(tmp_path, "bid", "--day", DAY, "--dry-run", "--out=out", *options).exit_code == 0
    out = tmp_path / "out"
    energy, reserve = (rows for _, rows in csv_bids(out / "bids.csv").groupby("product"))
    [document] = out.glob("nordic-fcr*.xml")
    columns = ["interval_start", "product", "volume_mw", "price"]
    assert sorted(nordic_bids(document).values()) == list(reserve[columns].itertuples(index=False, name=None))
    curves = nord_pool_curves(out / "nord-pool.json", minutes=60)
    assert energy["price"].notna().any()
    for price in (10.005, 40.005, 50.005, 500.005):
        bought = {start: mw for start, curve in curves.items() if (mw := np.interp(price, *curve))}
        cleared = energy[~(energy["price"] < price)].groupby("interval_start")["volume_mw"].sum()
        assert bought == pytest.approx(cleared[cleared > 0].to_dict())
    assert not (out / "supplier.csv").exists()


@pytest.mark.usefixtures("no_prefect_start")
def test_a_missing_sender_is_reported_before_any_work(project, command):
    result = command(project.folder, "bid", "--day", DAY, "--format", "ercot")
    assert result.exit_code == 1 and "participant.resource is not set" in result.stderr
    assert not (project.folder / "out").exists()
