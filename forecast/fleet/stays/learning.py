"""Fit a hazard in three stages: the fleet, the declarations, and how far to trust each charger's own record."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from domain.timegrid import Flags, Floats, Ints
from forecast.fleet.stays.hazards import Hazards, smallness
from forecast.fleet.stays.layout import Keys, Layout, Singles, Term

FLEET_ROUNDS, DECLARATION_ROUNDS = 4, 12
# The assumed hazard of a declaration weighs as much as this many steps at risk.
DECLARATION_DOUBT_STEPS = 10.0
# A firm habit would drown a first declaration that goes against it, so that one gets this share of the forecast.
# The share halves once the fleet has seen this many.
FAITH, FAITH_SESSIONS = 0.5, 20
# The latest sessions teach what declarations and the chargers' records are worth. More would add only time.
TEACHING_SESSIONS = 5000
# Of their steps without an event, one in this many stands for the rest.
THINNING = 3
# The weights of an own term's smoothings are assumed to add up to this, with the force of this many events.
ASSUMED_WEIGHT, WEIGHT_DOUBT = 0.5, 10.0
LEAST_EVENTS = 30
# Sessions tallied at a time, which bounds the memory.
BLOCK = 4096


@dataclass(frozen=True)
class Spells:
    """How long each session was seen to last, in order of plug-in."""

    keys: Keys
    steps: Ints
    """The steps at risk, that of the event included."""
    ended: Flags
    """The last of them had the event. Otherwise the spell is censored."""
    weight: Floats

    @classmethod
    def of(cls, layout: Layout, keys: Keys, length: Floats, ended: Flags, weight: Floats) -> Self:
        """From lengths in steps."""
        steps = np.where(ended, np.maximum(np.ceil(length - 1e-9), 1), np.floor(np.maximum(length, 0)))
        return cls(keys, np.minimum(steps, layout.steps).astype(np.int64), ended & (steps <= layout.steps), weight)

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(self.keys[rows], self.steps[rows], self.ended[rows], self.weight[rows])


class _AtRisk:
    """Every step at risk of some spells, in one flat list."""

    def __init__(self, spells: Spells, width: int) -> None:
        self.spells, self.width = spells, width
        stops = spells.steps.cumsum()
        self.step = np.arange(spells.steps.sum()) - self.each(stops - spells.steps)
        self.events = stops[spells.ended] - 1
        self.exposure = self.each(spells.weight)
        self.event_weight = self.exposure[self.events]
        self.exposure[self.events] /= 2
        self.by_context = self.each(spells.keys.context * width) + self.step
        self.by_declared = self.each(spells.keys.declared * width) + self.step if spells.keys.declared.any() else None

    def each(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.repeat(self.spells.steps)

    def cells(self, term: Term) -> NDArray[np.int32]:
        if not term.by_declared:
            return term.cells.take(self.by_context)
        return term.cells.take(self.step if self.by_declared is None else self.by_declared)

    def hazard(self, hazards: Hazards) -> Singles:
        usual = hazards.usual.take(self.by_context)
        if self.by_declared is None:
            return usual
        return usual * hazards.kept.take(self.by_declared) + hazards.added.take(self.by_declared)


@dataclass(frozen=True)
class Learned:
    """A fitted hazard, and what it takes to leave a session out of it."""

    layout: Layout
    spells: Spells
    hazards: Hazards
    tallies: list[Singles]
    """For each own term: the events seen and those expected of the fleet, by chargers by cells."""
    weights: Floats
    """Of every own term, smoothing and zone."""

    @classmethod
    def of(cls, layout: Layout, spells: Spells, chargers: int) -> Self:
        usual = _fleet_hazard(layout, spells)
        declaring = np.flatnonzero((spells.keys.declared > 0) & (spells.steps > 0))[-TEACHING_SESSIONS:]
        kept, added = _declarations(layout, spells[declaring], usual)
        faith = np.array(FAITH / (1 + len(declaring) / FAITH_SESSIONS), np.float32)
        unfitted = np.zeros((0, 0), np.float32)
        fleet = Hazards(usual, kept, added, own=unfitted, calibration=unfitted, faith=faith)
        tallies = _tallies(layout, fleet, spells, spells.keys.charger, chargers + 1)
        calibration, weights = _weigh(layout, fleet, spells[-TEACHING_SESSIONS:], tallies)
        hazards = replace(fleet, own=_own_factors(layout, tallies, weights), calibration=calibration)
        return cls(layout, spells, hazards, tallies, weights)

    def without(self, rows: Ints) -> Hazards:
        """Hazards with a charger for each of these spells: its own, as if that spell had never been."""
        others = _others(self.layout, self.hazards, self.spells[rows], self.tallies)
        return self.hazards.with_own(_own_factors(self.layout, others, self.weights))


def _fleet_hazard(layout: Layout, spells: Spells) -> Singles:
    """The prior times a factor for each term, each fitted in turn to what the others leave unexplained."""
    contexts, width = layout.prior.shape
    last = spells.keys.context * (width + 1) + spells.steps

    def ending(weight: Floats) -> Floats:
        return np.bincount(last, weight, contexts * (width + 1)).astype(float).reshape(contexts, -1)[:, 1:]

    events = ending(spells.weight * spells.ended)
    exposure = ending(spells.weight)[:, ::-1].cumsum(axis=1)[:, ::-1] - events / 2
    seen = exposure > 0
    expected = (layout.prior * exposure)[seen]
    cells = [term.cells[seen].astype(np.int64) for term in layout.fleet]
    observed = [np.bincount(cell, events[seen], term.size) for term, cell in zip(layout.fleet, cells, strict=True)]
    factors = [np.ones(term.size) for term in layout.fleet]
    for _ in range(FLEET_ROUNDS):
        for term, cell, count, factor in zip(layout.fleet, cells, observed, factors, strict=True):
            kernel, doubt = term.kernels[0], term.doubts[0]
            fitted = (kernel @ count + doubt) / (kernel @ (np.bincount(cell, expected, term.size) / factor) + doubt)
            expected *= (fitted / factor)[cell]
            factor[:] = fitted
    hazard = layout.prior.copy()
    for term, factor in zip(layout.fleet, factors, strict=True):
        hazard *= factor[term.cells]
    return np.minimum(hazard, 2).astype(np.float32)


def _declarations(layout: Layout, spells: Spells, usual: Singles) -> tuple[Singles, Singles]:
    """Habit and the declaration as competing causes, told apart by expectation and maximisation."""
    term, risk = layout.declaration, _AtRisk(spells, layout.steps)
    cell, habit = risk.cells(term), usual.take(risk.by_context)
    kernel, doubt = term.kernels[0], term.doubts[0]

    def total(cells: NDArray[np.int32], amounts: Floats) -> Floats:
        return np.asarray(kernel @ np.bincount(cells, amounts, term.size))

    steps, expected = total(cell, risk.exposure), total(cell, risk.exposure * habit)
    cell, habit = cell[risk.events], habit[risk.events]
    kept, added = layout.kept, layout.added
    for _ in range(DECLARATION_ROUNDS):
        by_habit = risk.event_weight * habit * kept[cell] / (habit * kept[cell] + added[cell])
        kept = (total(cell, by_habit) + doubt * layout.kept) / (expected + doubt)
        added = total(cell, risk.event_weight - by_habit) + DECLARATION_DOUBT_STEPS * layout.added
        added /= steps + DECLARATION_DOUBT_STEPS
    kept[0], added[0] = 1, 0
    return kept[term.cells].astype(np.float32), added[term.cells].astype(np.float32)


def _tallies(layout: Layout, fleet: Hazards, spells: Spells, owner: Ints, owners: int) -> list[Singles]:
    tallies = [np.zeros((2, owners, term.size), np.float32) for term in layout.own]
    order = np.argsort(owner, kind="stable")
    for first in range(0, len(order), BLOCK):
        rows = order[first : first + BLOCK]
        risk = _AtRisk(spells[rows], layout.steps)
        expected = risk.exposure * risk.hazard(fleet)
        low, high = owner[rows[0]], owner[rows[-1]] + 1
        local = risk.each(owner[rows] - low)
        for term, tally in zip(layout.own, tallies, strict=True):
            if term.by_declared and risk.by_declared is None:
                continue
            cell, size = local * term.size + risk.cells(term), (high - low) * term.size
            tally[0, low:high] += np.bincount(cell[risk.events], risk.event_weight, size).reshape(-1, term.size)
            tally[1, low:high] += np.bincount(cell, expected, size).reshape(-1, term.size)
            if term.by_declared:
                tally[:, low:high, 0] = 0
    return tallies


def _others(layout: Layout, fleet: Hazards, spells: Spells, tallies: list[Singles]) -> list[Singles]:
    """For each spell, the tallies of its charger's other spells."""
    own = _tallies(layout, fleet, spells, np.arange(len(spells)), len(spells))
    return [whole.take(spells.keys.charger, axis=1) - part for whole, part in zip(tallies, own, strict=True)]


def _log_ratios(term: Term, tally: Singles) -> list[Singles]:
    """For each smoothing, chargers by cells: events seen against events expected, shrunk toward one."""
    ratios = []
    for kernel, doubt in zip(term.kernels, term.doubts, strict=True):
        seen, expected = tally @ kernel + np.float32(doubt)
        ratios.append(np.log(seen / expected))
    return ratios


def _own_factors(layout: Layout, tallies: list[Singles], weights: Floats) -> Singles:
    weight, factors = iter(weights.astype(np.float32)), []
    for term, tally in zip(layout.own, tallies, strict=True):
        factors.append(np.zeros(tally.shape[1:], np.float32))
        for ratio in _log_ratios(term, tally):
            factors[-1] += ratio * np.array([next(weight) for _ in range(term.zones)])[term.zone]
        if term.by_declared:
            factors[-1][:, 0] = 0
    return np.hstack(factors)


def _weigh(layout: Layout, fleet: Hazards, spells: Spells, tallies: list[Singles]) -> tuple[Singles, Floats]:
    """A Poisson regression of each session's steps on what its charger's other sessions say of them."""
    calibration = np.array([[0, 1, 0], [0, 1, 0]], np.float32)
    assumed = np.array([ASSUMED_WEIGHT / len(term.kernels) for term in layout.own for _ in term.kernels * term.zones])
    if spells.ended.sum() < LEAST_EVENTS:
        return calibration, assumed
    from sklearn.linear_model import PoissonRegressor

    risk = _AtRisk(spells, layout.steps)
    spell = risk.each(np.arange(len(spells)))
    event = np.zeros(len(spell), bool)
    event[risk.events] = True
    used = np.flatnonzero(event | ((spell + risk.step) % THINNING == 0))
    spell, event, hazard = spell[used], event[used], risk.hazard(fleet)[used]
    declared = spells.keys.declared[spell] > 0
    shapes = 1, np.log(hazard), smallness(np.log(hazard))
    columns = [kind * shape for kind in (~declared, declared) for shape in shapes]
    for term, tally in zip(layout.own, _others(layout, fleet, spells, tallies), strict=True):
        cell = risk.cells(term)[used]
        zones = [(term.zone[cell] == zone) & (declared | (not term.by_declared)) for zone in range(term.zones)]
        values = [ratio.take(spell * term.size + cell) for ratio in _log_ratios(term, tally)]
        columns += [value * zone for value in values for zone in zones]
    features = np.array(columns, float).T
    # What is assumed goes into the exposure, so that the penalty pulls toward it.
    expected = np.where(event, 0.5, THINNING) * hazard * np.exp(features[:, calibration.size :] @ assumed)
    regression = PoissonRegressor(
        alpha=WEIGHT_DOUBT / expected.sum(), fit_intercept=False, solver="newton-cholesky", tol=1e-3
    )
    change = regression.fit(features, event / expected, sample_weight=expected).coef_
    calibration += change[: calibration.size].reshape(calibration.shape)
    return calibration, assumed + change[calibration.size :]
