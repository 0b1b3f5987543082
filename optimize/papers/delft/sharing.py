"""Sharing the bids chosen for cohorts out among more vehicles than one linear program takes."""

import itertools

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.case import Case
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.papers.delft.program import Schedule
from optimize.papers.delft.rounding import lowered, round_modes

# Beyond this many `Case.matrix_entries`, solving in groups is quicker than solving at once.
PROGRAM_SIZE = 150_000
# Long chains of energy balances slow the simplex method more than their entries suggest.
STEPWISE_GROUP_CELLS = 1500
FULL_SWEEPS = 2


def share_out(case: Case, choice: Choice, cohort: Ints, planned: Schedule) -> Schedule:
    """Plan the fleet a group at a time, each against what all the others hold and draw.

    Until its turn a vehicle counts with its share of its cohort's `planned` schedule. Each group is a cross-section
    of the fleet, so it can make up for the earlier ones. Bids still not held after the full sweeps are cut.
    """
    schedule = _spread(case, choice, cohort, planned)
    stepwise_cells = case.stepwise * case.vehicles.present.sum()
    groups = max(case.matrix_entries().sum() / PROGRAM_SIZE, stepwise_cells / STEPWISE_GROUP_CELLS)
    count = min(int(np.ceil(groups)), len(cohort))
    rng = np.random.default_rng(case.problem.settings.seed)
    for sweep in itertools.count(1):
        order = np.lexsort((rng.random(len(cohort)), cohort))
        for first in range(count):
            _replan(case, choice, schedule, order[first::count])
            if sweep > FULL_SWEEPS and not len(_unmatched(case, choice, schedule)[0]):
                break
        if sweep >= FULL_SWEEPS or case.out_of_time:
            bids, held_kw = _unmatched(case, choice, schedule)
            if not len(bids):
                break
            choice = lowered(case, choice, bids, held_kw)
    return schedule


def _unmatched(case: Case, choice: Choice, schedule: Schedule) -> tuple[Ints, Floats]:
    """The bids for which the vehicles hold no one allowed volume throughout, and the least that they do hold."""
    links, held_kw = case.offers.links(choice.offer), schedule.held_kw.sum(axis=(0, 2))
    least_kw = np.full(len(choice.offer), np.inf)
    np.minimum.at(least_kw, links.bid, held_kw)
    volume_kw = np.clip(least_kw, choice.least_kw, choice.most_kw)
    bids = np.unique(links.bid[np.abs(held_kw - volume_kw[links.bid]) > TOLERANCE_KW])
    return bids, least_kw[bids]


def _replan(case: Case, choice: Choice, schedule: Schedule, group: Ints) -> None:
    others = np.ones(len(case.vehicles))
    others[group] = 0
    net_kw = others @ schedule.charge_kw - others @ schedule.discharge_kw
    held_kw = np.tensordot(others, schedule.held_kw, 1).sum(axis=1)
    program = FleetProgram(case.with_vehicles(case.vehicles[group]), choice, net_kw, held_kw)
    part = program.schedule(round_modes(program, choice, program.evaluate(choice)))
    schedule.charge_kw[group], schedule.discharge_kw[group] = part.charge_kw, part.discharge_kw
    schedule.held_kw[group] = part.held_kw


def _spread(case: Case, choice: Choice, cohort: Ints, planned: Schedule) -> Schedule:
    """Each cohort's plan, divided by its members' power."""
    own, whole = case.vehicles, case.vehicles.pooled(cohort)
    connected = own.charge_kw / np.maximum(whole.charge_kw[cohort], 1e-12)
    firm = own.firm_charge_kw / np.maximum(whole.firm_charge_kw[cohort], 1e-12)
    return Schedule(
        charge_kw=planned.charge_kw[cohort] * connected,
        discharge_kw=planned.discharge_kw[cohort] * connected,
        held_kw=planned.held_kw[cohort] * firm[:, case.offers.links(choice.offer).interval, None],
    )
