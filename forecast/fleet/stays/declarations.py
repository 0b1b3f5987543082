"""Where a step lies against a declared departure or energy, and what is assumed of drivers who declare."""

import numpy as np

from domain.timegrid import Floats, Ints
from forecast.fleet.stays.layout import Axis, Term

# A declaration is kept to half a step, up to this many times the steps that a forecast has.
KEYS_PER_STEP, LONGEST = 2, 2
# Far from the declaration, steps are grouped by their share of it. Within two steps of it, by their distance.
EARLY_SHARES = np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8])
NEAR_STEPS = np.array([-2.25, -1.25, -0.25, 0.25, 0.75, 1.75])
LATE_SHARES = np.array([1.25, 1.5, 2.0, 3.0])
EARLY, LATE = len(EARLY_SHARES) + 1, len(LATE_SHARES) + 1


def declared_keys(length: Floats, steps: int) -> Ints:
    """From declared lengths in steps, NaN for none."""
    keys = np.clip(np.ceil(length * KEYS_PER_STEP - 1e-9), 1, KEYS_PER_STEP * LONGEST * steps)
    return np.nan_to_num(keys).astype(np.int64)


def declared_groups(steps: int) -> Ints:
    """Keys by steps: zero for no declaration, then the early groups, the five near ones and the late ones."""
    declared = np.arange(KEYS_PER_STEP * LONGEST * steps + 1)[:, None] / KEYS_PER_STEP
    ends = np.arange(steps) + 1
    share, near = (ends - 0.5) / np.maximum(declared, 0.5), np.searchsorted(NEAR_STEPS, ends - declared)
    early, late = np.searchsorted(EARLY_SHARES, share), np.searchsorted(LATE_SHARES, share)
    groups = np.where(near == 0, early, EARLY + near - 1 + late * (near == len(NEAR_STEPS)))
    return np.where(declared > 0, groups + 1, 0)


def declaration_term(steps: int) -> Term:
    groups = declared_groups(steps)
    return Term.of(groups.shape, [3.0], Axis(groups, [0]), by_declared=True)


def own_declaration_term(steps: int) -> Term:
    """Whether this charger's drivers tend to fall short of what they declare, or to go beyond it."""
    groups = declared_groups(steps)
    return Term.of(groups.shape, [1.0], Axis(groups, [1.5]), by_declared=True)


def by_group(none: float, early: float, near: list[float], late: float) -> Floats:
    return np.array([none, *[early] * EARLY, *near, *[late] * LATE])
