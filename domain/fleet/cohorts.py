"""Grouping vehicles into cohorts that behave like one battery.

One battery for the whole fleet lets a vehicle that is full lend its power to one that is not, and one that leaves
late lend its time to one that leaves early. Vehicles that leave together and need about equally long cannot.
"""

from collections.abc import Sequence

import numpy as np

from domain.timegrid import Floats, Ints

# A cohort holds no reserve where less than this share of it is plugged in throughout: the row would be ill-scaled.
LEAST_FIRM_SHARE = 1e-3


def cohort_labels(departure_class: Ints, charging_hours: Floats, charging_edges: Sequence[float]) -> Ints:
    """Each vehicle's class of departure crossed with its class of charging time, numbered from zero without gaps."""
    label = departure_class * (len(charging_edges) + 1) + np.searchsorted(charging_edges, charging_hours)
    return (np.cumsum(np.bincount(label) > 0) - 1)[label]
