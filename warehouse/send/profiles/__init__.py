"""Set points as the charging profiles of OCPP and OCPI."""

from warehouse.send.profiles.messages import PROTOCOLS, profile_lines, require_protocol
from warehouse.send.profiles.schedules import Limits, with_wiring

__all__ = ["PROTOCOLS", "Limits", "profile_lines", "require_protocol", "with_wiring"]
