"""Small days under `learned`: drivers whose stays follow known chances, and days dispatched on them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.fleet.stays import NEED_EDGES, STAY_EDGES, StayForecast
from domain.guidance import Waiting
from tests.builders import actuals_of, grid_of, looking_ahead, plan_of, sessions_of, settings_for

SITES = "fleet.site_limits_kw={ a = 9, b = 25.5 }"


def learned(*overrides, **options):
    return settings_for("fleet.knowledge=learned", *overrides, **options)


def stays_of(count, staying, wanting):
    """Alike for every car, from functions of the hours since plug-in and the hours of charging."""
    rows = (np.maximum(chance(edges), 1e-6) for chance, edges in ((staying, STAY_EDGES), (wanting, NEED_EDGES)))
    return StayForecast(*(np.tile(row.astype(np.float32), (count, 1)) for row in rows))


def usual_stays(count):
    return stays_of(count, lambda hours: np.exp(-((hours / 7) ** 3)), lambda hours: np.exp(-hours / 2))


def with_waiting(plan, price, unmet_price):
    waiting = Waiting(np.array(price, float), np.zeros(len(plan.grid)), unmet_price)
    return replace(plan, guidance=replace(plan.guidance, waiting=waiting))


def cars_of(settings, rows, **columns):
    """As `sessions_of`, with the usual forecast. Declarations are in hours from plug-in, and kWh."""
    declared = {
        name: np.array(columns.pop(name), float) for name in ("declared_hours", "declared_kwh") if name in columns
    }
    site = {"site": pd.Index(columns.pop("site"), dtype="str")} if "site" in columns else {}
    sessions = sessions_of(settings, *rows, battery_kwh=80.0, **columns)
    return replace(sessions, **declared, **site, stays=usual_stays(len(sessions)) if settings.fleet.learned else None)


def random_day(seed, settings, *, count=24):
    """A plan that fits the cars badly, with activation. Declarations are absent or wrong in either direction."""
    random, grid = np.random.default_rng(seed), grid_of(8, 15)
    arrive, stay = random.uniform(-2, 6, count), random.uniform(0.2, 9, count)
    rows = np.column_stack(
        [arrive, arrive + stay, random.uniform(0.3, 25, count), random.choice([1.2, 3.7, 11], count)]
    )

    def declared(truth):
        return np.where(random.random(count) < 0.7, truth * random.uniform(0.4, 1.4, count), np.nan)

    columns = {"declared_hours": declared(stay), "declared_kwh": declared(rows[:, 2])}
    sessions = cars_of(settings, rows, site=random.choice(["a", "b", ""], count), **columns)
    reserve = [(t, side, random.uniform(0, 25), 0) for t in range(len(grid)) for side in ("reserve_up", "reserve_down")]
    plan = plan_of(grid, random.uniform(-20 * settings.fleet.v2g, 40, len(grid)), *reserve)
    if seed % 2:
        plan = looking_ahead(plan, settings, cars_of(settings, rows[::2] + np.array([0.5, 0.5, 0, 0])))
    series = {
        name: random.random(len(grid)) for name in ("reserve_up", "reserve_down", "activation_up", "activation_down")
    }
    price = np.linspace(200, 20, len(grid)) + random.normal(0, 10, len(grid))
    return grid, with_waiting(plan, price, 400.0), actuals_of(grid, sessions, energy=price, **series)
