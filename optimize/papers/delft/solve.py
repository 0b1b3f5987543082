"""From a first choice of bids to a schedule for every vehicle: search on a few cohorts, then on ever more."""

from dataclasses import replace

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.fleet_program import Choice, FleetProgram
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.rounding import dive, free_choice, round_modes
from optimize.papers.delft.search import improve
from optimize.papers.delft.sharing import PROGRAM_SIZE, share_out
from optimize.papers.delft.solution import Solution

# The first search runs on this many cohorts, where a trial is cheap.
FIRST_COHORTS = 24
# The search's allowance in units of `Matrix.work`, for each of its two rounds.
LEAST_WORK, WORK_PER_OFFER = 4e8, 7e5
# The work per offer grows with the fleet from this many vehicles on, up to this factor.
BASE_VEHICLES, MOST_FLEET_FACTOR = 100, 4


def search_work(instance: Instance) -> float:
    """More offers take more trials, and a larger fleet has more to gain from them."""
    fleet_factor = np.clip(len(instance.vehicles) / BASE_VEHICLES, 1, MOST_FLEET_FACTOR)
    return (
        float(LEAST_WORK + WORK_PER_OFFER * len(instance.offers) * fleet_factor) * instance.problem.settings.sdir.effort
    )


def solve_at_prices(instance: Instance, offers: Ints, net_kw: Floats) -> Solution:
    """The best plan found that bids only these offers. `net_kw` hints at when to sell."""
    fixed = replace(instance, offers=instance.offers.only(np.unique(offers)))
    return solve_from(fixed, free_choice(fixed, np.arange(len(fixed.offers)), net_kw))


def solve_from(instance: Instance, choice: Choice) -> Solution:
    """The best plan that the search reaches. It may move a bid to any of the instance's offers in its auction."""
    count, size, work = len(instance.vehicles), instance.matrix_entries().sum(), search_work(instance)
    if count > FIRST_COHORTS and len(instance.offers):
        program = FleetProgram(instance.pooled(FIRST_COHORTS)[0], choice)
        choice, _ = improve(program, *dive(program, choice), work)
    if size <= PROGRAM_SIZE:
        program = FleetProgram(instance, choice)
        choice, vertex = dive(program, choice)
        if instance.has_modes:
            choice, vertex = improve(program, choice, vertex, work)
            choice, vertex = dive(program, choice, round_modes(program, choice, vertex))
        choice, vertex = improve(program, choice, vertex, work)
        return Solution(instance, choice.offer, program.schedule(vertex))
    pooled, cohort = instance.pooled(int(np.ceil(count * PROGRAM_SIZE / size)))
    program = FleetProgram(pooled, choice)
    choice, vertex = improve(program, *dive(program, choice), work)
    planned = program.schedule(vertex)
    planned = replace(planned, held_kw=planned.held_kw[:, choice.most_kw[program.links.bid] > 0])
    return Solution(instance, choice.made().offer, share_out(instance, choice.made(), cohort, planned))
