"""From volumes that the linear program likes to volumes that the market takes."""

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.papers.delft.instance import Instance
from optimize.solver.highs import NoSolutionError
from optimize.solver.matrix import Vertex

# Each round of a dive settles this share of the open questions, the clearest first.
SETTLED_SHARE = 0.3


def free_choice(instance: Instance, offers: Ints, net_kw: Floats) -> Choice:
    """Bids at these prices with any volume, and a sale in each period in which `net_kw` discharges on balance."""
    period = instance.tariff.period + 1
    selling = np.bincount(period, net_kw)[period] < -TOLERANCE_KW
    return Choice(offers, np.zeros(len(offers)), instance.offers.limit_kw[instance.offers.auction[offers]], selling)


def at_volumes(instance: Instance, choice: Choice, bids: Ints, volume_kw: Floats) -> Choice:
    """Settle bids at tradable volumes. Without a step, any volume from the minimum up will do."""
    if instance.step_kw:
        return choice.changed(bids, volume_kw, volume_kw)
    made = volume_kw > 0
    return choice.changed(
        bids,
        np.where(made, instance.min_kw, 0.0),
        instance.offers.limit_kw[instance.offers.auction[choice.offer[bids]]] * made,
    )


def dive(program: FleetProgram, choice: Choice, start: Vertex | None = None) -> tuple[Choice, Vertex]:
    """Round a few volumes at a time, letting the others adapt, and take back what the vehicles then cannot hold."""
    instance = program.instance
    while True:
        start = vertex = program.evaluate(choice, start)
        volume_kw, shortfall_kw = vertex.values[program.volume], program.shortfall_kw(vertex)
        below_kw = instance.tradable_kw(volume_kw)
        above_kw = np.maximum(below_kw + instance.step_kw, instance.min_kw)
        between = np.flatnonzero(volume_kw - below_kw > TOLERANCE_KW)
        if shortfall_kw.max(initial=0) > TOLERANCE_KW:
            worst = settled_next(np.flatnonzero(shortfall_kw > TOLERANCE_KW), -shortfall_kw)
            choice = lowered(instance, choice, worst, (volume_kw - shortfall_kw)[worst])
        elif len(between):
            up_share = (volume_kw - below_kw) / np.maximum(above_kw - below_kw, TOLERANCE_KW)
            for bid in settled_next(between, -np.abs(up_share - 0.5)):
                rises = up_share[bid] > 0.5 and above_kw[bid] <= spare_kw(instance, choice)[bid] + TOLERANCE_KW
                choice = at_volumes(instance, choice, bid, above_kw[bid] if rises else below_kw[bid])
        else:
            made = np.where(instance.min_kw > 0, below_kw, choice.most_kw)
            return at_volumes(instance, choice, np.arange(len(made)), made), vertex


def lowered(instance: Instance, choice: Choice, bids: Ints, held_kw: Floats) -> Choice:
    """Cut bids down to what is held of them, and by at least a step."""
    volume_kw = instance.tradable_kw(np.minimum(held_kw, choice.most_kw[bids] - instance.step_kw))
    return at_volumes(instance, choice, bids, volume_kw * (instance.step_kw > 0))


def spare_kw(instance: Instance, choice: Choice) -> Floats:
    """For each bid, the most that its auction's other bids leave it."""
    auction = instance.offers.auction[choice.offer]
    return instance.offers.limit_kw[auction] - np.bincount(auction, choice.least_kw)[auction] + choice.least_kw


def settled_next(candidates: Ints, rank: Floats) -> Ints:
    """The candidates to settle in this round: those of lowest rank."""
    return candidates[np.argsort(rank[candidates], kind="stable")[: int(np.ceil(SETTLED_SHARE * len(candidates)))]]


def round_modes(program: FleetProgram, choice: Choice, vertex: Vertex) -> Vertex:
    """Commit each vehicle to charging or discharging in each interval, the clearest cases first."""
    matrix, modes = program.matrix, program.modes
    while len(free := np.flatnonzero(matrix.lower[modes] < matrix.upper[modes])):
        share = program.discharging_share(vertex)
        clarity = np.abs(share - 0.5)
        mixed = free[clarity[free] < 0.5 - 1e-7]
        settled = np.union1d(np.setdiff1d(free, mixed), settled_next(mixed, -clarity))
        matrix.lower[modes[settled]] = matrix.upper[modes[settled]] = share[settled] > 0.5
        try:
            vertex = program.evaluate(choice, vertex)
        except NoSolutionError:  # A target is out of reach. Charging throughout always reaches it.
            matrix.lower[modes] = matrix.upper[modes] = 0
            return program.evaluate(choice, vertex)
    return vertex
