"""Forecasts of each car's stay: when it will leave, and how much it will take."""

from forecast.fleet.stays.fitting import fit_stays, held_out_stays
from forecast.fleet.stays.model import StayModel

__all__ = ["StayModel", "fit_stays", "held_out_stays"]
