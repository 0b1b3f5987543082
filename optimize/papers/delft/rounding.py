"""From volumes that the linear program likes to volumes that the market takes."""

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.case import Case
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.solver.highs import NoSolutionError
from optimize.solver.matrix import Vertex

# Each round of a dive settles this share of the open questions, the clearest first.
SETTLED_SHARE = 0.3


def free_choice(case: Case, offers: Ints, net_kw: Floats) -> Choice:
    """Bids at these prices with any volume, and a sale in each period in which `net_kw` discharges on balance."""
    period = case.tariff.period + 1
    selling = np.bincount(period, net_kw)[period] < -TOLERANCE_KW
    return Choice(offers, np.zeros(len(offers)), case.offers.limit_kw[case.offers.auction[offers]], selling)


def at_volumes(case: Case, choice: Choice, bids: Ints, volume_kw: Floats) -> Choice:
    """Settle bids at tradable volumes. Without a step, any volume from the minimum up will do."""
    if case.step_kw:
        return choice.changed(bids, volume_kw, volume_kw)
    made = volume_kw > 0
    return choice.changed(
        bids, np.where(made, case.min_kw, 0.0), case.offers.limit_kw[case.offers.auction[choice.offer[bids]]] * made
    )


def dive(program: FleetProgram, choice: Choice, start: Vertex | None = None) -> tuple[Choice, Vertex]:
    """Round a few volumes at a time, letting the others adapt, and take back what the vehicles then cannot hold."""
    case = program.case
    while True:
        start = vertex = program.evaluate(choice, start)
        volume_kw, shortfall_kw = vertex.values[program.volume], program.shortfall_kw(vertex)
        below_kw = case.tradable_kw(volume_kw)
        above_kw = np.maximum(below_kw + case.step_kw, case.min_kw)
        between = np.flatnonzero(volume_kw - below_kw > TOLERANCE_KW)
        if shortfall_kw.max(initial=0) > TOLERANCE_KW:
            worst = settled_next(np.flatnonzero(shortfall_kw > TOLERANCE_KW), -shortfall_kw)
            choice = lowered(case, choice, worst, (volume_kw - shortfall_kw)[worst])
        elif len(between):
            up_share = (volume_kw - below_kw) / np.maximum(above_kw - below_kw, TOLERANCE_KW)
            for bid in settled_next(between, -np.abs(up_share - 0.5)):
                rises = up_share[bid] > 0.5 and above_kw[bid] <= spare_kw(case, choice)[bid] + TOLERANCE_KW
                choice = at_volumes(case, choice, bid, above_kw[bid] if rises else below_kw[bid])
        else:
            made = np.where(case.min_kw > 0, below_kw, choice.most_kw)
            return at_volumes(case, choice, np.arange(len(made)), made), vertex


def lowered(case: Case, choice: Choice, bids: Ints, held_kw: Floats) -> Choice:
    """Cut bids down to what is held of them, and by at least a step."""
    volume_kw = case.tradable_kw(np.minimum(held_kw, choice.most_kw[bids] - case.step_kw))
    return at_volumes(case, choice, bids, volume_kw * (case.step_kw > 0))


def spare_kw(case: Case, choice: Choice) -> Floats:
    """For each bid, the most that its auction's other bids leave it."""
    auction = case.offers.auction[choice.offer]
    return case.offers.limit_kw[auction] - np.bincount(auction, choice.least_kw)[auction] + choice.least_kw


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
