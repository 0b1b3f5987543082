"""Sharing the bids chosen for cohorts out among more vehicles than one linear program takes."""

import itertools

import numpy as np

from domain.timegrid import Floats, Ints
from optimize.papers.delft.fleet_program import TOLERANCE_KW, Choice, FleetProgram
from optimize.papers.delft.instance import Instance
from optimize.papers.delft.program import Schedule
from optimize.papers.delft.rounding import lowered, round_modes

# Beyond this many `Instance.matrix_entries`, solving in groups is quicker than solving at once.
PROGRAM_SIZE = 150_000
# Long chains of energy balances slow the simplex method more than their entries suggest.
STEPWISE_GROUP_CELLS = 1500
# Passes over the fleet before any bid is cut. In the first, groups still answer to mere shares of their cohorts.
FULL_SWEEPS = 2


def share_out(instance: Instance, choice: Choice, cohort: Ints, planned: Schedule) -> Schedule:
    """Plan the fleet a group at a time, each against what all the others hold and draw.

    Until its turn a vehicle counts with its share of its cohort's `planned` schedule. Each group is a cross-section
    of the fleet, so it can make up for the earlier ones. Bids still not held after the full sweeps are cut.
    """
    schedule = _spread(instance, choice, cohort, planned)
    stepwise_cells = instance.stepwise * instance.vehicles.present.sum()
    groups = max(instance.matrix_entries().sum() / PROGRAM_SIZE, stepwise_cells / STEPWISE_GROUP_CELLS)
    count = min(int(np.ceil(groups)), len(cohort))
    rng = np.random.default_rng(instance.problem.settings.seed)
    for sweep in itertools.count(1):
        order = np.lexsort((rng.random(len(cohort)), cohort))
        for first in range(count):
            _replan(instance, choice, schedule, order[first::count])
            if sweep > FULL_SWEEPS and not len(_unmatched(instance, choice, schedule)[0]):
                break
        if sweep >= FULL_SWEEPS or instance.out_of_time:
            bids, held_kw = _unmatched(instance, choice, schedule)
            if not len(bids):
                break
            choice = lowered(instance, choice, bids, held_kw)
    return schedule


def _unmatched(instance: Instance, choice: Choice, schedule: Schedule) -> tuple[Ints, Floats]:
    """The bids for which the vehicles hold no one allowed volume throughout, and the least that they do hold."""
    links, held_kw = instance.offers.links(choice.offer), schedule.held_kw.sum(axis=(0, 2))
    least_kw = np.full(len(choice.offer), np.inf)
    np.minimum.at(least_kw, links.bid, held_kw)
    volume_kw = np.clip(least_kw, choice.least_kw, choice.most_kw)
    bids = np.unique(links.bid[np.abs(held_kw - volume_kw[links.bid]) > TOLERANCE_KW])
    return bids, least_kw[bids]


def _replan(instance: Instance, choice: Choice, schedule: Schedule, group: Ints) -> None:
    others = np.ones(len(instance.vehicles))
    others[group] = 0
    net_kw = others @ schedule.charge_kw - others @ schedule.discharge_kw
    held_kw = np.tensordot(others, schedule.held_kw, 1).sum(axis=1)
    program = FleetProgram(instance.with_vehicles(instance.vehicles[group]), choice, net_kw, held_kw)
    part = program.schedule(round_modes(program, choice, program.evaluate(choice)))
    schedule.charge_kw[group], schedule.discharge_kw[group] = part.charge_kw, part.discharge_kw
    schedule.held_kw[group] = part.held_kw


def _spread(instance: Instance, choice: Choice, cohort: Ints, planned: Schedule) -> Schedule:
    """Each cohort's plan, divided by its members' power."""
    own, whole = instance.vehicles, instance.vehicles.pooled(cohort)
    connected = own.charge_kw / np.maximum(whole.charge_kw[cohort], 1e-12)
    firm = own.firm_charge_kw / np.maximum(whole.firm_charge_kw[cohort], 1e-12)
    return Schedule(
        charge_kw=planned.charge_kw[cohort] * connected,
        discharge_kw=planned.discharge_kw[cohort] * connected,
        held_kw=planned.held_kw[cohort] * firm[:, instance.offers.links(choice.offer).interval, None],
    )
