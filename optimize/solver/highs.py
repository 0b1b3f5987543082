"""HiGHS as every solve here sets it up. Pyomo is not needed for this, so dispatch starts without it."""

import highspy

DEVEX, STEEPEST_EDGE, NO_SCALING = 1, 2, 0  # HiGHS's codes for those pricing rules and that scaling strategy.


class NoSolutionError(RuntimeError):
    """The solver stopped without a feasible point."""


def quiet_highs() -> highspy.Highs:
    """A silent HiGHS on one thread: its results then repeat, and days rather than solves run in parallel."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs
