"""Writes the generated files of docs/example.md: `python -m tests.docs.example_files FOLDER`."""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from domain.settings import market_settings
from domain.timegrid import DAY, HOUR
from flows.cli.generated import generated_prices, generated_sessions
from tests.docs.pages import EXAMPLE, blocks

DELIVERY = date(2025, 11, 12)
FIRST, LAST = DELIVERY - 34 * DAY, DELIVERY + DAY
RULES = market_settings("dk2", ['market.services=["fcr-d-up-late","fcr-d-down-late"]']).market
ON_THE_DAY = {"energy": 80.0, "imbalance": 120.0, "reserve_up": 9.0, "reserve_down": 12.0}
VEHICLES = 500


def write_example_files(folder):
    folder.mkdir(parents=True, exist_ok=True)
    write_prices(folder)
    write_sessions(folder)
    grid = RULES.day_grid(DELIVERY)
    readings = np.where(grid.edge_hours[:-1] < 6, 50, 26.5)
    meter = pd.DataFrame({"interval_start": grid.starts, "interval_end": grid.ends, "metered_kwh": readings})
    meter.to_csv(folder / "meter.csv", index=False)
    for name, text in zip(("awards.csv", "correction.csv"), blocks(EXAMPLE, "csv"), strict=True):
        (folder / name).write_text(text)


def write_prices(folder):
    prices = generated_prices(RULES, FIRST, LAST, 0)
    prices.loc[RULES.delivery_days(prices["interval_start"]).date == DELIVERY, "value"] = prices["series"].map(
        ON_THE_DAY
    )

    def data_set(series, time, price):
        rows = prices[prices["series"] == series]
        rows = rows[rows["interval_start"].dt.minute == 0] if time == "HourUTC" else rows
        starts = rows["interval_start"].dt.strftime("%Y-%m-%d %H:%M")
        return pd.DataFrame({time: starts, "PriceArea": "DK2", price: rows["value"]})

    auctions = (
        data_set(series, "HourUTC", "PriceTotalEUR").assign(ProductName=name, AuctionType="D-1 late")
        for series, name in (("reserve_up", "FCR-D upp"), ("reserve_down", "FCR-D ned"))
    )
    for name, rows in {
        "DayAheadPrices": data_set("energy", "TimeUTC", "DayAheadPriceEUR"),
        "ImbalancePrice": data_set("imbalance", "TimeUTC", "ImbalancePriceEUR"),
        "FcrNdDK2": pd.concat(auctions),
    }.items():
        rows.to_csv(folder / f"{name}.csv", sep=";", decimal=",", index=False)


def write_sessions(folder):
    sessions = generated_sessions(RULES, FIRST, LAST, VEHICLES, 0)
    easee = {
        "charger": "chargerId",
        "plug_in": "carConnected",
        "plug_out": "carDisconnected",
        "energy_kwh": "kiloWattHours",
    }
    export = sessions[list(easee)].rename(columns=easee)
    export.to_json(folder / "charges.json", orient="records", date_format="iso", date_unit="s")
    evening = RULES.day_begins(DELIVERY) + 20 * HOUR
    connected = sessions[(sessions["plug_in"] <= evening) & (sessions["plug_out"] > evening)]
    connected[["charger", "plug_in", "power_kw"]].to_csv(folder / "connected.csv", index=False)


if __name__ == "__main__":
    write_example_files(Path(sys.argv[1]))
