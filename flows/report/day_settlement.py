"""The settlement of one day: its bill, its services, and the meters beside the simulated load."""

from dataclasses import dataclass

import pandas as pd

from domain.market.series import KW_PER_MW
from flows.report import books
from flows.report import drawing as d
from flows.report import wording as w
from flows.report.parts import Chart, Table
from warehouse.results.report_reads import BidDay

_BILL = {
    "energy_cost": ("Energy bought", 1),
    "imbalance_cost": ("Imbalance", 1),
    "reserve_revenue": ("Reserve revenue", -1),
    "penalty_cost": ("Penalties", 1),
    "wear_cost": ("Battery wear", 1),
    "total_cost": ("Total", 1),
}
_LOADS = {"bought_kwh": ("Bought", d.GREY), "simulated_kwh": ("Simulated", d.BLUE), "metered_kwh": ("Metered", d.AMBER)}


@dataclass(frozen=True)
class DaySettlement:
    lead: str
    bill: Table
    services: Table
    remarks: list[str]
    charts: list[Chart]


def day_settlement(day: BidDay) -> DaySettlement | None:
    if not (settled := day.settlement):
        return None
    currency, services = day.rules.currency, books.service_totals(pd.DataFrame([settled]))
    table = books.services_table(services, currency)
    table.pop("Strategy", None)
    return DaySettlement(
        lead=f"On {books.basis(settled)}." + " This money is hypothetical." * day.hypothetical,
        bill={f"{label}\n{currency}": [w.fixed(sign * settled[name], 2)] for name, (label, sign) in _BILL.items()},
        services=table,
        remarks=[*filter(None, [books.holes(settled)]), *settled["warnings"], *books.activation_remarks(services)],
        charts=[_load_chart(day)] if len(day.loads) else [],
    )


def _load_chart(day: BidDay) -> Chart:
    drawing, mw = d.DayDrawing(day.grid, day.rules.timezone, "Power (MW)"), day.loads / day.grid.step_hours / KW_PER_MW
    for name, (label, colour) in _LOADS.items():
        drawing.step_line(mw[name], colour, label, width=1.2 if name == "bought_kwh" else 2)
    drawing.interval_tips(d.readings({label: w.amounts(mw[name]) for name, (label, _) in _LOADS.items()}, "MW"))
    read = day.loads.dropna(subset="metered_kwh")
    metered, simulated = (w.amount(read[name].sum()) for name in ("metered_kwh", "simulated_kwh"))
    caption = f"The meters read {metered} kWh, where the simulation has {simulated} kWh."
    return drawing.chart("Metered and simulated load", caption)
