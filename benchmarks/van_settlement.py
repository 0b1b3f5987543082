"""The vans' offers in fleetbid's settlement, which asks that all of an award be held, and foresees no activation."""

import numpy as np
import pandas as pd

from benchmarks.vans import BATTERY_KWH, CHARGER_KW, START_SHARE, VanDay
from domain.fleet.sessions import Sessions
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, ENERGY, IMBALANCE, RESERVE_SYMMETRIC
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.settlement import Actuals
from domain.timegrid import Floats
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.purchase import purchase_for
from optimize.settlement.simulation import settle

SETTLED_SCENARIOS = 5


def settled(day: VanDay, volume_kw: Floats, settings: Settings) -> dict[str, float]:
    """Mean totals over the first scenarios' activation. As in the thesis, all energy is traded at the spot price."""
    grid, sessions = day.grid, _stays(day, settings)
    prices = {ENERGY: day.energy_price, RESERVE_SYMMETRIC: day.reserve_price}
    certain = ScenarioSet(grid, np.ones(1), {name: values[None] for name, values in prices.items()})
    expected = ExpectedDay.of(Problem(settings, grid, SessionForecast(sessions), certain))
    offers = expected.offers()
    volumes_kw = volume_kw[[offer.block.start for offer in offers]]
    purchase = purchase_for(expected, [[offer] for offer in offers], volumes_kw, None)
    plan, totals = purchase.plan(purchase.outcome, {}), []
    for share in day.activation[:SETTLED_SCENARIOS]:
        calls = {ACTIVATION_DOWN: np.maximum(share, 0), ACTIVATION_UP: np.maximum(-share, 0)}
        actuals = Actuals(grid, prices | calls | {IMBALANCE: day.energy_price}, sessions)
        totals.append(settle("chance-constrained", settings, grid, plan, actuals, None).totals)
    return {str(name): float(mean) for name, mean in pd.DataFrame(totals).mean().items()}


def _stays(day: VanDay, settings: Settings) -> Sessions:
    """A session before each van's round and one after it. A van leaves with its usual charge, and so ends the day."""
    usual_kwh, edges, rows = START_SHARE * BATTERY_KWH, day.grid.edges, []
    for van, plugged in enumerate(day.reliability):
        away = np.flatnonzero(plugged == 0)
        stays = [(0, away[0] if len(away) else len(plugged), day.start_kwh[van])]
        if len(away):
            stays.append((away[-1] + 1, len(plugged), usual_kwh - day.trip_kwh[:, van].sum(axis=1).mean()))
        rows += [
            {"charger": f"van {van}", "plug_in": edges[first], "plug_out": edges[stop], "arrival_kwh": kwh}
            for first, stop, kwh in stays
        ]
    frame = pd.DataFrame(rows).assign(required_kwh=usual_kwh, battery_kwh=BATTERY_KWH, power_kw=CHARGER_KW)
    return Sessions.from_frame(frame, settings.fleet)
