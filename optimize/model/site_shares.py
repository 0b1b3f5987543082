"""Keeping a plan within the sites' limits."""

from dataclasses import replace

import numpy as np

from domain.fleet.sites import Sites
from domain.problem import Problem, SessionForecast
from domain.timegrid import Floats, hours_since


def within_site_limits(fleet: SessionForecast, problem: Problem) -> SessionForecast:
    """The sessions at powers that keep the mean day within every site's limit, even if all take them together.

    Each first gets the even power that its need takes, and then a share of what is left.
    """
    day, grid = fleet.expected(), problem.horizon
    sites = Sites.of(day.site, problem.settings.fleet.site_limits_kw)
    if sites is None:
        return fleet
    first, stop = (
        np.clip(rounded(hours_since(grid.start, times) / grid.step_hours), 0, len(grid)).astype(np.int64)
        for rounded, times in ((np.floor, day.plug_in), (np.ceil, day.plug_out))
    )
    limit_kw = np.full((sites.number.max() + 1, 1), np.inf)
    limit_kw[sites.number, 0] = sites.limit_kw

    def load_kw(power_kw: Floats) -> Floats:
        changes = np.zeros((len(limit_kw), len(grid) + 1))
        np.add.at(changes, (sites.number, first), power_kw)
        np.add.at(changes, (sites.number, stop), -power_kw)
        return changes.cumsum(axis=1)

    def fitting(wanted_kw: Floats, room_kw: Floats) -> Floats:
        """Each session gets its site's lowest share during its stay."""
        share = np.clip(room_kw / np.maximum(load_kw(wanted_kw), 1e-9), 0, 1).ravel()
        spans = np.column_stack([first, stop]) + sites.number[:, None] * (len(grid) + 1)
        order = np.argsort(spans[:, 0])
        lowest = np.empty(len(day))
        lowest[order] = np.minimum.reduceat(share, spans[order].ravel())[::2]
        return np.asarray(wanted_kw * np.where(stop > first, lowest, 1))

    even_kw = fitting(np.maximum(day.target_kwh, 0) / day.stay_hours, limit_kw)
    power_kw = even_kw + fitting(day.power_kw - even_kw, limit_kw - load_kw(even_kw))
    # A trace of power keeps every session's limits defined.
    shares = np.split(
        np.maximum(power_kw / day.power_kw, 1e-6), np.cumsum([len(fleet.known), *map(len, fleet.comparable)])
    )
    known, *days = (
        replace(part, power_kw=part.power_kw * share, discharge_kw=part.discharge_kw * share)
        for part, share in zip((fleet.known, *fleet.comparable), shares, strict=False)
    )
    return replace(fleet, known=known, comparable=tuple(days))
