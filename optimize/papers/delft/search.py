"""Improving a choice one bid at a time, guided by the linear program's duals."""

from dataclasses import dataclass

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.papers.delft.rounding import at_volumes, spare_kw
from optimize.solver.highs import NoSolutionError
from optimize.solver.matrix import Vertex

# In the currency. A smaller saving is the solver's rounding.
LEAST_GAIN = 1e-6
# Making or dropping even a bid that is never accepted disturbs the plan like this much change in acceptance.
HEADROOM_REACH = 0.1
# A move that failed is tried again once this many others have succeeded.
FORGET_AFTER = 10
# The loss against the promised gain grows with a move's reach to this power.
FADING_POWER = 1.5
# After a failure, the bid's gain is taken to fade this many times as fast as would just cancel it.
FAILURE_FACTOR = 2
# Where the market has no smallest bid, a new one is valued at this fraction of the most that the fleet can bid.
NEW_BID_DIVISOR = 3

MoveColumns = tuple[Ints, Ints, Floats, Floats, Floats]


@dataclass(frozen=True)
class Moves:
    """Changes to one bid each."""

    bid: Ints
    offer: Ints
    volume_kw: Floats
    gain: Floats
    """The saving that the duals promise. The further a move reaches, the less of it comes true."""
    reach: Floats
    """How far the move takes the plan from the present one: roughly its change in acceptance."""


def improve(program: FleetProgram, choice: Choice, vertex: Vertex, work: float) -> tuple[Choice, Vertex]:
    """Try the most promising move and keep it if it saves money, until none is left or the work is spent.

    Each bid learns from its trials how fast the promised gain fades with a move's reach.
    """
    instance, limit = program.instance, program.matrix.work + work
    if not len(choice.offer):
        return choice, vertex
    fading, kept = np.zeros(len(choice.offer)), 0
    failed_at: dict[tuple[int, int, float], int] = {}
    moves = _moves(program, choice, vertex)
    while program.matrix.work < limit and not instance.out_of_time:
        hope = moves.gain - fading[moves.bid] * moves.reach
        for move in np.argsort(-hope, kind="stable"):
            bid, offer, volume_kw = moves.bid[move], moves.offer[move], moves.volume_kw[move]
            key = bid, offer, volume_kw if instance.step_kw else volume_kw > 0
            if kept - failed_at.get(key, -np.inf) > FORGET_AFTER:
                break
        else:
            break
        trial = at_volumes(instance, choice, bid, volume_kw)
        trial.offer[bid] = offer
        found = _cheaper(program, trial, vertex)
        if found is None:
            fading[bid], failed_at[key] = FAILURE_FACTOR * moves.gain[move] / moves.reach[move], kept
            continue
        fading[bid] = max(moves.gain[move] - (vertex.cost - found.cost), 0) / moves.reach[move]
        choice, vertex, kept = trial, found, kept + 1
        moves = _moves(program, choice, vertex)
    return choice, vertex


def _cheaper(program: FleetProgram, trial: Choice, vertex: Vertex) -> Vertex | None:
    try:
        found = program.evaluate(trial, vertex, cutoff=vertex.cost - LEAST_GAIN)
    except NoSolutionError:
        return None
    return found if program.shortfall_kw(found).max() <= TOLERANCE_KW else None


def _moves(program: FleetProgram, choice: Choice, vertex: Vertex) -> Moves:
    parts = zip(_repricings(program, choice, vertex), *_resizings(program, choice, vertex), strict=True)
    bid, offer, volume_kw, gain, reach = (np.concatenate(part) for part in parts)
    useful = (gain > LEAST_GAIN) & (reach > 0) & (volume_kw <= spare_kw(program.instance, choice)[bid] + TOLERANCE_KW)
    return Moves(bid[useful], offer[useful], volume_kw[useful], gain[useful], reach[useful] ** FADING_POWER)


def _resizings(program: FleetProgram, choice: Choice, vertex: Vertex) -> list[MoveColumns]:
    """Each bid a step larger or smaller; where there are no steps, dropped."""
    instance, volume_kw = program.instance, vertex.values[program.volume]
    targets = [instance.tradable_kw(volume_kw + step) for step in (-instance.step_kw, instance.step_kw)]
    reach_per_kw = (instance.offers.acceptance[choice.offer] + HEADROOM_REACH) / np.maximum(volume_kw, TOLERANCE_KW)
    gain_per_kw = -vertex.reduced_costs[program.volume] * (volume_kw > TOLERANCE_KW)
    return [
        (np.arange(len(kw)), choice.offer, kw, gain_per_kw * (kw - volume_kw), reach_per_kw * np.abs(kw - volume_kw))
        for kw in (targets if instance.step_kw else [np.zeros(len(volume_kw))])
    ]


def _repricings(program: FleetProgram, choice: Choice, vertex: Vertex) -> MoveColumns:
    """Each bid at every price of its auction. One without volume is made anew, from the cheapest reserve."""
    instance, offers, links = program.instance, program.instance.offers, program.links
    volume_kw = vertex.values[program.volume]
    new = volume_kw <= TOLERANCE_KW
    energy_value = vertex.row_duals[program.energy_rows] * program.drain[:, None]
    offer, offset = choice.offer[program.bid], links.offset[program.link]
    own_cost = offers.cost[offer, offset] - (offers.energy_kwh[offer, :, offset] * energy_value).sum(axis=1)
    full_cost = vertex.reduced_costs[program.held] + vertex.row_duals[program.link_rows][program.link]
    wanted_kw = np.maximum(
        instance.min_kw, (instance.min_kw == 0) * offers.limit_kw[offers.auction[offer]] / NEW_BID_DIVISOR
    )
    held_kw = np.where(new[program.bid], _cheapest_kw(program, full_cost, wanted_kw), vertex.values[program.held])

    # What that reserve would cost at each price, with the energy that it moves valued by the duals.
    firsts = np.searchsorted(program.link, np.arange(len(links)))
    link_kw, link_value = np.zeros((len(new), offers.cost.shape[1])), np.zeros((len(new), *offers.energy_kwh.shape[1:]))
    link_kw[links.bid, links.offset] = np.add.reduceat(held_kw, firsts)
    link_value[links.bid, :, links.offset] = np.add.reduceat(held_kw[:, None] * energy_value, firsts)
    bid, other = np.nonzero(offers.auction[choice.offer][:, None] == offers.auction)
    cost = (offers.cost[other] * link_kw[bid]).sum(axis=1)
    cost -= np.einsum("opt,opt->o", offers.energy_kwh[other], link_value[bid])
    cost_now = np.bincount(program.bid, held_kw * (own_cost - full_cost * new[program.bid]))
    acceptance_now = np.where(new, -HEADROOM_REACH, offers.acceptance[choice.offer])
    kw = np.where(new, max(instance.min_kw, TOLERANCE_KW), volume_kw)
    return bid, other, kw[bid], cost_now[bid] - cost, np.abs(offers.acceptance[other] - acceptance_now[bid])


def _cheapest_kw(program: FleetProgram, cost: Floats, wanted_kw: Floats) -> Floats:
    """By reserve column: each link's wanted volume, from its cheapest columns."""
    order = np.lexsort((cost, program.link))
    most_kw = program.most_kw[order]
    earlier_kw = np.cumsum(most_kw) - most_kw
    earlier_kw -= earlier_kw[np.searchsorted(program.link, program.link)]
    return np.clip(wanted_kw - earlier_kw, 0, most_kw)[np.argsort(order)]
