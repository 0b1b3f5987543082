"""How long a car may wait when neither its departure nor its need is known. docs/models/learned.md has the maths.

Bids and dispatch share this rule, so the purchase is planned on the flexibility that dispatch will really use.
"""

from itertools import pairwise

import numpy as np

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import TAPER_FROM_SHARE, TAPER_POWER_SHARE
from domain.fleet.stays import NEED_EDGES, StayForecast
from domain.guidance import Waiting
from domain.settings import Settings
from domain.timegrid import Floats, Ints, TimeGrid, hours_since
from optimize.model.values import FINAL_ENERGY_QUANTILE

# What an hour's freedom to wait is worth per MWh, as a share of the prices' spread. Without it, no car would keep any
# slack to follow the purchase with.
PATIENCE_OF_SPREAD = 0.03
# No charging is put off beyond this long after plug-in.
LONGEST_WAIT_HOURS = 22.0
# What is left when the prices end is taken to be charged this much later.
AFTERWARDS_HOURS = 3.0
# A car that is to be full by some time gets the time for all but this share of the needs that it may have.
UNFORESEEN_SHARE = 0.05
# A car may be below its charge, after discharging, while its chance of having left is this many allowances.
DISCHARGE_ALLOWANCES = 1.0
# However dear energy is, it is worth this share of the prices' spread more, so no car is left for price alone.
LEAST_WORTH = 0.01
# Cars are worked on in batches of this size, whose tables fit the processor's cache.
BATCH = 1024


def spread_of(price: Floats) -> float:
    """The prices' standard deviation, kept above zero."""
    return max(float(np.std(price)), 1e-3 * float(np.abs(price).mean()), 1e-3)


def waiting_on(price: Floats, reserve_per_hour: Floats | float = 0.0, unmet_price: float = np.nan) -> Waiting:
    """The terms of waiting at these prices, if a MWh that waits also earns something as reserve."""
    return Waiting(price, np.full(len(price), PATIENCE_OF_SPREAD * spread_of(price)) + reserve_per_hour, unmet_price)


class LatestCharging:
    """For a batch of cars, the last intervals in which each should charge. A unit is an interval at full power.

        W[t,k] = max(W[t+1,k], S(t) G(k) (V − λ(t)) + W[t+1,k+1])

    W is the value still to be had in interval t after k units. S is the chance that the car is there, G the chance
    that it takes the unit, and V the price of unmet energy. λ is the lowest price since plug-in, less the patience:
    a car is due because waiting is risky, never because prices will rise. That choice is left to the dispatcher.
    """

    def __init__(
        self, cars: PlugIns, stays: StayForecast, grid: TimeGrid, waiting: Waiting, unmet_price: Floats, first: int = 0
    ) -> None:
        """`unmet_price` is per car. Intervals before `first` are left out."""
        self._hours, units = grid.step_hours, round(NEED_EDGES[-1] / grid.step_hours)
        worth = _worth(stays, hours_since(grid.start, cars.plug_in), grid, waiting, unmet_price, first)
        count = first + len(worth) - 1
        taken = stays.wanting_at((np.arange(units, dtype=np.float32)[:, None] + 0.5) * np.float32(self._hours))

        value = np.zeros((units + 1, len(cars)), np.float32)
        value[:-1] = worth[-1] * taken[::-1].cumsum(axis=0)[::-1]
        # By interval and units taken: how many intervals the next unit can wait. One past the last unit cannot.
        self._slack = np.zeros((count - first + 1, units + 1, len(cars)), np.min_scalar_type(count))
        charging, waits = np.empty_like(taken), np.empty(taken.shape, bool)
        for row, now in zip(range(count - first - 1, -1, -1), worth[-2::-1], strict=True):
            np.multiply(taken, now, out=charging)
            charging += value[1:]
            np.less(charging, value[:-1], out=waits)
            np.maximum(value[:-1], charging, out=value[:-1])
            np.multiply(self._slack[row + 1, :-1] + 1, waits, out=self._slack[row, :-1])
        self._first = first

    def delays(
        self, cars: Ints, interval: Ints | int, charged_hours: Floats, spare: Floats, firm_hours: Floats
    ) -> Ints:
        """Units by cars: by how many intervals each further unit may lag behind charging at once from `interval`.

        The next `firm_hours` of charging are promised, and lag by `spare` hours at most.
        """
        last, units, count = (size - 1 for size in self._slack.shape)
        level = np.clip(np.round(charged_hours / self._hours), 0, units).astype(np.int64)
        row, lag = interval - self._first + 0 * cars, np.zeros((units, len(cars)), np.int64)
        so_far = 0 * cars
        for unit in range(units):
            cell = np.minimum(row + unit + so_far, last) * (units + 1) + np.minimum(level + unit, units)
            lag[unit] = so_far = so_far + self._slack.take(cell * (count + 1) + cars)
        promised = np.arange(units)[:, None] * self._hours < firm_hours
        allowed = np.floor(np.maximum(spare, 0) / self._hours + 1e-9)
        return np.where(promised, np.minimum(lag, allowed), lag).astype(np.int64)


def _worth(
    stays: StayForecast, arrived: Floats, grid: TimeGrid, waiting: Waiting, unmet_price: Floats, first: int
) -> Floats:
    """S (V − λ), as intervals from `first` by cars. It ends when no car may wait, with a row for afterwards."""
    stop = int(np.clip(np.ceil((arrived.max() + LONGEST_WAIT_HOURS) / grid.step_hours), first + 1, len(grid)))
    price, patience = (
        waiting.price.astype(np.float32),
        (np.cumsum(waiting.patience) * grid.step_hours).astype(np.float32),
    )
    lowest = np.where(grid.edge_hours[1 : stop + 1, None] > arrived, price[:stop, None], price.max())
    for earlier, later in pairwise(lowest):  # Several times quicker than `accumulate` along this axis.
        np.minimum(earlier, later, out=later)
    after = np.minimum(lowest[-1], np.float32(np.quantile(price, FINAL_ENERGY_QUANTILE)))
    cost = np.vstack([lowest - patience[:stop, None], after - patience[-1]])[first:]
    middles = np.append(grid.edge_hours[first:stop] + grid.step_hours / 2, grid.edge_hours[-1] + AFTERWARDS_HOURS)
    hours = np.subtract(middles[:, None], arrived, dtype=np.float32)
    gain = np.maximum(unmet_price.astype(np.float32) - cost, np.float32(LEAST_WORTH * spread_of(waiting.price)))
    return stays.staying_at(hours) * gain * (hours < LONGEST_WAIT_HOURS)


def mean_lag_hours(lag: Ints, first_hours: Floats, last_hours: Floats, step_hours: float) -> Floats:
    """The mean lag of the charging between those two hours of it. Cars run along the last axis."""
    sums, cars = np.vstack([np.zeros(lag.shape[1]), lag.cumsum(axis=0)]), np.arange(lag.shape[1])
    first = np.minimum(np.round(first_hours / step_hours).astype(np.int64), len(lag) - 1)
    last = np.clip(np.ceil(last_hours / step_hours).astype(np.int64), first + 1, len(lag))
    return np.asarray((sums[last, cars] - sums[first, cars]) / (last - first) * step_hours)


def firm_need_kwh(cars: PlugIns, stays: StayForecast, charged_kwh: Floats) -> Floats:
    """What a car must still get by the time that it is due: what was declared, or else nearly any need."""
    hours = np.maximum(charged_kwh, 0) / cars.power_kw
    foreseen_kwh = stays.need_at(UNFORESEEN_SHARE * stays.wanting_at(hours)) * cars.power_kw
    return (
        np.where(np.isnan(cars.declared_kwh), np.maximum(foreseen_kwh, charged_kwh + 1e-3), cars.declared_kwh)
        - charged_kwh
    )


def firm_hours(cars: PlugIns, need_kwh: Floats, settings: Settings) -> Floats:
    """How long that takes. With `fleet.taper`, any of it may lie in the battery's slow last part."""
    slow_kwh = (1 - TAPER_FROM_SHARE) * cars.battery_kwh / settings.fleet.charge_efficiency * settings.fleet.taper
    return (need_kwh + np.clip(need_kwh, 0, slow_kwh) * (1 / TAPER_POWER_SHARE - 1)) / cars.power_kw


def discharge_hours(cars: PlugIns, stays: StayForecast, elapsed: Floats, settings: Settings) -> Floats:
    """For how long from now a car can be relied on to stay and be refilled. Zero without a declared departure."""
    if not settings.fleet.v2g:
        return np.zeros(len(cars))
    ahead = np.arange(1, 49)[:, None] / 2
    kept = stays.staying_at(elapsed + ahead) / stays.staying_at(elapsed)
    safe_hours = (kept >= 1 - DISCHARGE_ALLOWANCES * settings.fleet.unmet_share).sum(axis=0) / 2
    return np.maximum(np.nan_to_num(np.minimum(safe_hours, cars.declared_hours - elapsed)), 0)
