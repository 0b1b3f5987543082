"""`dispatch --format`."""

import asyncio
import io
import json

import jsonschema
import pandas as pd
import pytest
import yaml
from ocpp.messages import Call, validate_payload

from flows.dispatch import set_points
from tests.docs.pages import ROOT, blocks
from tests.flows.projects import DAYS
from tests.warehouse.fetch.servers import FakeClock

AT, IN = "2024-11-01T02:00Z", "2024-11-01T01:00Z"
WIRED = "charger,plug_in,power_kw,connector,transaction_id,session_id,phases,voltage"


@pytest.fixture
def profiles(project, command):
    """Without bids, every car gets full power."""

    def profiles(protocol, *rows, settings=()):
        (project.folder / "cars.csv").write_text("\n".join(rows), encoding="utf-8")
        options = (f"--set={each}" for each in settings)
        result = command(project.folder, "dispatch", "cars.csv", "--at", AT, "--format", protocol, *options)
        assert result.exit_code == 0, result.stderr
        lines = [json.loads(line) for line in result.stdout.splitlines()]
        for line in lines if protocol != "ocpi" else ():
            asyncio.run(validate_payload(Call("1", line["action"], line["payload"]), protocol[4:]))
        return lines, result.stderr

    return profiles


def limits_of(line):
    return [
        (step["start_period"], step["limit"]) for step in line["payload"]["charging_profile"]["charging_profile_period"]
    ]


def test_ocpp_profiles_by_hand(profiles):
    rows = WIRED, f'"=A ""1""",{IN},7.36,2,41,s,1,230'
    periods = [{"startPeriod": seconds, "limit": 32, "numberPhases": 1} for seconds in (0, 3900)]
    schedule = {"startSchedule": "2024-11-01T02:00:00Z", "chargingRateUnit": "A", "chargingSchedulePeriod": periods}
    common = {"stackLevel": 1, "chargingProfilePurpose": "TxProfile", "chargingProfileKind": "Absolute"}
    [old], _ = profiles("ocpp1.6", *rows, settings=["profiles.unit=A"])
    profile = {"chargingProfileId": 7002, "transactionId": 41, **common, "chargingSchedule": schedule}
    payload = {"connectorId": 2, "csChargingProfiles": profile}
    assert old == {"charger": '=A "1"', "action": "SetChargingProfile", "payload": payload}
    [new], _ = profiles("ocpp2.0.1", *rows, settings=["profiles.unit=A"])
    profile = {"id": 7002, "transactionId": "41", **common, "chargingSchedule": [{"id": 7002, **schedule}]}
    assert new["payload"] == {"evseId": 2, "chargingProfile": profile}


@pytest.mark.parametrize("unit", ["W", "A"])
def test_ocpi_payloads_meet_the_publishers_schema(profiles, shared, unit):
    schema = yaml.safe_load((shared / "data/schemas/ocpi/modules/chargingprofiles/schema.yaml").read_text())
    for part in schema["components"]["schemas"].values():
        part["additionalProperties"] = False  # Most keys are optional, so a misspelt one would pass.
    settings = [f"profiles.unit={unit}", "profiles.response_url=https://example.org/results?key=1"]
    lines, _ = profiles("ocpi", WIRED, f"A,{IN},11,CCS,,a/1,3,230", f"B,{IN},7,,,,,", settings=settings)
    for line in lines:
        jsonschema.validate(line["payload"], schema | {"$ref": "#/components/schemas/SetChargingProfile"})
    assert [line["session_id"] for line in lines] == ["a/1", None]
    assert lines[0]["payload"]["response_url"] == "https://example.org/results/a%2F1?key=1"
    assert limits_of(lines[0]) == [(seconds, 11000 if unit == "W" else 16) for seconds in (0, 3900)]


def test_a_faulty_address_costs_only_its_own_car_and_never_commands_another(profiles):
    lines, warnings = profiles(
        "ocpp1.6",
        WIRED,
        f"text,{IN},11,1,abc,,3,230",
        f"plug,{IN},11,left,7,,3,230",
        f"short,{IN}",
        f"wiring,{IN},11,,8,,4,2300",
        "when,soon,11,2,9,,3,230",
        *[f"twice,{IN},11,,1,,3,400"] * 2,
    )
    made = {line["charger"]: line["payload"]["csChargingProfiles"] for line in lines}
    assert {name: each.get("transactionId") for name, each in made.items()} == {
        "text": None,
        "wiring": 8,
        "when": 9,
        "twice": 1,
    }
    assert made["text"]["chargingProfilePurpose"] == "TxDefaultProfile"
    for part in ("whole number for text", "made for plug, short", "line 5: phases '4'", "address at twice", "not 400"):
        assert part in warnings


def test_a_lapse_leaves_room_for_the_sites_other_chargers(project, profiles):
    rows = "charger,plug_in,power_kw,site", f"A,{IN},11,depot", f"B,{IN},3,depot"
    limit = "fleet.site_limits_kw={depot=20}"

    def lapses(*settings):
        lines, warnings = profiles("ocpi", *rows, settings=[limit, *settings])
        return [limits_of(line)[-1][1] for line in lines], "profiles.site_chargers" in warnings

    assert lapses() == ([10000, 3000], True)
    earlier = {"charger": list("ACD"), "plug_in": "2024-10-01T01:00Z", "plug_out": "2024-10-01T09:00Z", "site": "depot"}
    project.load(pd.DataFrame(earlier).assign(energy_kwh=5))
    assert lapses() == ([5000, 3000], False)
    assert lapses("profiles.site_chargers={depot=10}") == ([2000, 2000], False)


def test_a_profile_sent_ahead_keeps_the_limit_in_force_until_its_interval(project):
    file, at = project.folder / "cars.csv", pd.Timestamp(AT)
    file.write_text(f"charger,plug_in,power_kw,set_point_kw\nA,{IN},11,5\nB,{IN},11,")
    clock = FakeClock(at - pd.Timedelta(seconds=90))
    lines = map(
        json.loads, set_points(project.folder, project.settings(), at, file, protocol="ocpi", clock=clock).profiles
    )
    for line, watts in zip(lines, (5000, 0), strict=True):
        assert line["payload"]["charging_profile"]["start_date_time"] == "2024-11-01T01:58:30Z"
        assert limits_of(line) == [(0, watts), (90, 11000), (3990, 11000)]


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
def test_a_wired_car_gets_nothing_or_six_amperes_in_csv_too(project, command, knowledge):
    project.bid(DAYS[0], "bid.strategy=energy-only")
    cars = pd.DataFrame({"charger": range(12), "energy_kwh": [(n + 1) / 2 for n in range(12)], "phases": [1, 3, 3] * 4})
    cars = cars.assign(plug_in="2024-11-01T02:00", plug_out="2024-11-01T03:00", power_kw=11, site="depot")
    cars.to_csv(project.folder / "cars.csv", index=False)

    def amperes(*options):
        arguments = "cars.csv", "--at", "2024-11-01T02:00", f"--set=fleet.knowledge={knowledge}", *options
        power_kw = pd.read_csv(io.StringIO(command(project.folder, "dispatch", *arguments).stdout))["power_kw"]
        return power_kw * 1000 / 230 / cars["phases"], power_kw.sum()

    if knowledge == "exact":
        assert amperes()[0].between(0.1, 5.9).any()
    for limit_kw in (500, 20):
        current, total_kw = amperes("--set=profiles.voltage=230", f"--set=fleet.site_limits_kw={{depot={limit_kw}}}")
        assert not current.between(1e-9, 5.999).any() and 0 < total_kw <= limit_kw + 1e-3


def test_a_discharge_is_refused_by_name(project, command):
    project.bid(DAYS[0], "fleet.v2g=true")
    up = project.sql("FROM bids WHERE product = 'reserve_up' ORDER BY volume_mw DESC")["interval_start"][0]
    car = {"charger": "van-7", "plug_in": up, "plug_out": up + pd.Timedelta(hours=9), "power_kw": 11}
    pd.DataFrame([car | {"battery_kwh": 60, "arrival_kwh": 50, "required_kwh": 50}]).to_csv(project.folder / "cars.csv")
    arguments = "cars.csv", "--at", up.isoformat(), "--set=fleet.v2g=true", "--activation-up=1", "--format=ocpp2.0.1"
    result = command(project.folder, "dispatch", *arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "ocpp2.0.1 cannot express a discharge, which dispatch wants of van-7" in result.stderr


def test_the_docs_default_profile_is_valid():
    [payload] = [each for each in blocks(ROOT / "docs" / "formats.md", "json") if "TxDefaultProfile" in each]
    asyncio.run(validate_payload(Call("1", "SetChargingProfile", json.loads(payload)), "1.6"))


@pytest.mark.parametrize("protocol", ["ocpp1.6", "ocpp2.0.1", "ocpi"])
def test_the_docs_show_what_dispatch_prints(project, command, protocol):
    page = ROOT / "docs" / "formats.md"
    (project.folder / "cars.csv").write_text(*blocks(page, "csv"))
    options = (
        "--at=2024-11-03T18:00",
        "--set=profiles.unit=A",
        "--set=market.dispatch_minutes=15",
        f"--format={protocol}",
    )
    printed = command(project.folder, "dispatch", "cars.csv", *options).stdout
    assert json.loads(printed) in map(json.loads, blocks(page, "json"))
