"""Every vehicle on its own, at every price at once: a lower bound, and a hint at the prices to bid."""

from dataclasses import dataclass

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.program import VehicleProgram

# Small vehicles share a solve up to about this many matrix entries, which spreads the cost of setting it up.
BATCH_SIZE = 8000


@dataclass(frozen=True)
class Relaxation:
    bound: float
    volume_kw: Floats
    """By offer, summed over its block."""
    net_kw: Floats


def batches(instance: Instance) -> list[Ints]:
    """The vehicles in batches, for programs with every offer."""
    batch = np.cumsum(instance.matrix_entries(instance.prices_per_auction)) // BATCH_SIZE
    return np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1)


def relax(instance: Instance) -> Relaxation:
    """Drop all that ties vehicles together: the minimum, step and number of bids, and flat blocks and purchases."""
    every = np.arange(len(instance.offers))
    bound, volume_kw, net_kw = instance.fixed_cost, np.zeros(len(every)), np.zeros(len(instance.problem.horizon))
    for batch in batches(instance):
        if instance.out_of_time:
            return Relaxation(-np.inf, volume_kw, net_kw)
        program = VehicleProgram(instance.with_vehicles(instance.vehicles[batch]), every)
        vertex = program.solve(every)
        bound += vertex.cost
        volume_kw += np.bincount(program.bid, vertex.values[program.held], len(every))
        net_kw += program.schedule(vertex).net_kw.sum(axis=0)
    return Relaxation(bound, volume_kw, net_kw)


def central_offers(instance: Instance, volume_kw: Floats) -> Ints:
    """In each auction, as many offers as may be bid, at evenly spaced quantiles of the volume.

    With one bid that is the median. An auction without volume gets its highest price, which risks least.
    """
    chosen: list[int] = []
    for auction in range(len(instance.offers.auctions)):
        offers = instance.offers.within(auction)
        count, total = min(instance.rules.max_bids, len(offers)), np.cumsum(volume_kw[offers])
        chosen += offers[np.searchsorted(total[:-1], total[-1] * (np.arange(count) + 0.5) / count + 1e-6)].tolist()
    return np.array(chosen, np.int64)
