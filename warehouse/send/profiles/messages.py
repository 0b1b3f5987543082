"""A message for each car, in a protocol's own words."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlsplit

import numpy as np
import pandas as pd

from domain.errors import FleetbidError, suggestion
from domain.settings import Settings
from domain.settings.formats import ProfileSettings
from warehouse.ingest.formats.headers import listed
from warehouse.send.profiles.schedules import Limits, Periods, schedules

ACTION = "SetChargingProfile"
# A connector's profiles all have this id plus its number, so each replaces the last, and none an operator's own.
FIRST_PROFILE_ID = 7000
LONGEST_ID = 36
# OCPI requires an address for the charger's answer. This one never resolves.
NOWHERE = "https://fleetbid.invalid/results"
Message = dict[str, Any]


@dataclass(frozen=True)
class _Car:
    connector: str | None
    transaction_id: str
    session_id: str
    phases: int | None
    periods: Periods
    flag: Callable[[str], None]
    """Adds the car to a warning, in which {} stands for the chargers."""

    @property
    def start(self) -> str:
        return f"{self.periods[0][0].tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}"

    def steps(self, key: str, **others: int) -> list[Message]:
        first = self.periods[0][0]
        return [{key: int((since - first).total_seconds()), "limit": limit, **others} for since, limit in self.periods]


def _ocpp_1_6(car: _Car, settings: ProfileSettings) -> Message | None:
    if (connector := _connector(car)) is None:
        return None
    known = re.fullmatch(r"-?[0-9]{1,18}", car.transaction_id)
    profile = _ocpp_profile(car, settings, int(car.transaction_id) if known else None, "that is a whole number")
    profile = {"chargingProfileId": FIRST_PROFILE_ID + connector, **profile, "chargingSchedule": _ocpp(car, settings)}
    return {"payload": {"connectorId": connector, "csChargingProfiles": profile}}


def _ocpp_2_0_1(car: _Car, settings: ProfileSettings) -> Message | None:
    if (connector := _connector(car)) is None:
        return None
    known = 0 < len(car.transaction_id) <= LONGEST_ID
    profile = _ocpp_profile(car, settings, car.transaction_id if known else None, f"of up to {LONGEST_ID} characters")
    key = {"id": FIRST_PROFILE_ID + connector}
    profile = {**key, **profile, "chargingSchedule": [key | _ocpp(car, settings)]}
    return {"payload": {"evseId": connector, "chargingProfile": profile}}


def _connector(car: _Car) -> int | None:
    """A guess could command another car at the same charger."""
    if car.connector is not None and re.fullmatch(r"(0*[1-9][0-9]{0,2})?", car.connector):
        return int(car.connector or 1)
    car.flag("No profile is made for {}: the connector is not a number from 1 to 999. Any earlier one will lapse.")
    return None


def _ocpp_profile(car: _Car, settings: ProfileSettings, transaction: int | str | None, valid: str) -> Message:
    if transaction is None:
        car.flag(f"There is no transaction_id {valid} for {{}}, so the profile is the connector's TxDefaultProfile.")
    return {
        **({} if transaction is None else {"transactionId": transaction}),
        "stackLevel": settings.stack_level,
        "chargingProfilePurpose": "TxDefaultProfile" if transaction is None else "TxProfile",
        "chargingProfileKind": "Absolute",
    }


def _ocpp(car: _Car, settings: ProfileSettings) -> Message:
    """The schedule. It has no duration, after which a charger might stop."""
    periods = car.steps("startPeriod", **({"numberPhases": car.phases} if car.phases else {}))
    return {"startSchedule": car.start, "chargingRateUnit": settings.unit, "chargingSchedulePeriod": periods}


def _ocpi(car: _Car, settings: ProfileSettings) -> Message:
    session = car.session_id if 0 < len(car.session_id) <= LONGEST_ID else None
    if session is None:
        car.flag(f"There is no session_id of up to {LONGEST_ID} characters for {{}}. Look it up before you send.")
    url = urlsplit(settings.response_url or NOWHERE)
    profile = {
        "start_date_time": car.start,
        "charging_rate_unit": settings.unit,
        "charging_profile_period": car.steps("start_period"),
    }
    response_url = url._replace(path=f"{url.path.rstrip('/')}/{quote(session or '', safe='')}").geturl()
    return {"session_id": session, "payload": {"response_url": response_url, "charging_profile": profile}}


PROTOCOLS: dict[str, Callable[[_Car, ProfileSettings], Message | None]] = {
    "ocpp1.6": _ocpp_1_6,
    "ocpp2.0.1": _ocpp_2_0_1,
    "ocpi": _ocpi,
}


def require_protocol(name: str) -> None:
    if name not in PROTOCOLS:
        raise FleetbidError(f"--format: there is no format {name[:60]!r}. {suggestion(name, ['csv', *PROTOCOLS])}")


def profile_lines(
    protocol: str, limits: Limits, settings: Settings, now: pd.Timestamp, warn: Callable[[str], None]
) -> list[str]:
    """JSON Lines with `charger`, `action` and `payload`."""
    if (discharging := limits.limit_kw < -1e-6).any():
        raise FleetbidError(
            f"{protocol} cannot express a discharge, which dispatch wants of {listed(limits.charger[discharging])}. "
            "Add --set fleet.v2g=false to charge only, or take the CSV."
        )
    outlets, flagged = limits.outlets, defaultdict(list)
    lines, addresses = [], []
    for charger, connector, transaction, session, phases, periods in zip(
        *(texts.tolist() for texts in (limits.charger, outlets.connector, outlets.transaction_id, outlets.session_id)),
        np.nan_to_num(outlets.phases).astype(int).tolist(),
        schedules(limits, settings, now),
        strict=True,
    ):
        flags: list[str] = []
        car = _Car(None if pd.isna(connector) else connector, transaction, session, phases, periods, flags.append)
        if message := PROTOCOLS[protocol](car, settings.profiles):
            lines.append(json.dumps({"charger": charger, "action": ACTION, **message}) + "\n")
            addresses.append((charger, message.get("session_id") or (car.connector or "1").lstrip("0")))
        for flag in flags:
            flagged[flag].append(charger)
    for flag, chargers in flagged.items():
        warn(flag.format(listed(chargers)))
    if shared := [charger for (charger, _), count in Counter(addresses).items() if count > 1]:
        warn(f"Several cars have the same address at {listed(shared)}, so one's profile replaces the other's.")
    if protocol == "ocpi" and lines and not settings.profiles.response_url:
        warn("profiles.response_url is not set, so the chargers' answers will reach no one.")
    return lines
