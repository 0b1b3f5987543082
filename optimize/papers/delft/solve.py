"""From a first choice of bids to a schedule for every vehicle: search on a few cohorts, then on ever more."""

from dataclasses import replace

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.case import Case
from optimize.papers.delft.fleet_program import Choice, FleetProgram
from optimize.papers.delft.rounding import dive, free_choice, round_modes
from optimize.papers.delft.search import improve
from optimize.papers.delft.sharing import PROGRAM_SIZE, share_out
from optimize.papers.delft.solution import Solution

FIRST_COHORTS = 24
# The search's allowance in units of `Matrix.work`, for each of its two rounds.
LEAST_WORK, WORK_PER_OFFER = 4e8, 7e5


def search_work(case: Case) -> float:
    """More offers take more trials, and a larger fleet has more to gain from them."""
    fleet_factor = np.clip(len(case.vehicles) / 100, 1, 4)
    return float(LEAST_WORK + WORK_PER_OFFER * len(case.offers) * fleet_factor) * case.problem.settings.sdir.effort


def solve_at_prices(case: Case, offers: Ints, net_kw: Floats) -> Solution:
    """The best plan found that bids only these offers. `net_kw` hints at when to sell."""
    fixed = replace(case, offers=case.offers.only(np.unique(offers)))
    return solve_from(fixed, free_choice(fixed, np.arange(len(fixed.offers)), net_kw))


def solve_from(case: Case, choice: Choice) -> Solution:
    """The best plan that the search reaches. It may move a bid to any of the case's offers in its auction."""
    count, size, work = len(case.vehicles), case.matrix_entries().sum(), search_work(case)
    if count > FIRST_COHORTS and len(case.offers):
        program = FleetProgram(case.pooled(FIRST_COHORTS)[0], choice)
        choice, _ = improve(program, *dive(program, choice), work)
    if size <= PROGRAM_SIZE:
        program = FleetProgram(case, choice)
        choice, vertex = dive(program, choice)
        if case.has_modes:
            choice, vertex = improve(program, choice, vertex, work)
            choice, vertex = dive(program, choice, round_modes(program, choice, vertex))
        choice, vertex = improve(program, choice, vertex, work)
        return Solution(case, choice.offer, program.schedule(vertex))
    pooled, cohort = case.pooled(int(np.ceil(count * PROGRAM_SIZE / size)))
    program = FleetProgram(pooled, choice)
    choice, vertex = improve(program, *dive(program, choice), work)
    planned = program.schedule(vertex)
    planned = replace(planned, held_kw=planned.held_kw[:, choice.most_kw[program.links.bid] > 0])
    return Solution(case, choice.made().offer, share_out(case, choice.made(), cohort, planned))
