"""One night's session, 17:00 to 05:30 UTC with 12.5 kWh, as each platform writes it for a project in London."""

import json

from tests.warehouse.projects import lines

NIGHT = ("2024-06-20 17:00", "2024-06-21 05:30")
LOCAL = "2024-06-20 18:00,2024-06-21 06:30"
_IN, _OUT = "2024-06-20T17:00:00", "2024-06-21T05:30:00"
_EVCC_ROW = "2024-06-20 18:00:00,2024-06-21 06:30:00,Yard,,Van,900,200,212.5,12.5,1h9m0s"


def _json(*records, under=None):
    return json.dumps({under: records} if under else records)


PLATFORMS = {
    "Zaptec": (
        _json(
            {
                "Id": "a",
                "ChargerId": "z-9",
                "DeviceId": "ZAP1",
                "StartDateTime": _IN,
                "EndDateTime": _OUT,
                "Energy": 12.5,
            },
            under="Data",
        ),
        "z-9",
    ),
    "Easee": (
        _json(
            {"chargerId": "EC1", "carConnected": _IN, "carDisconnected": _OUT, "kiloWattHours": 12.5}
            | {"actualDurationSeconds": 4000, "firstEnergyTransferPeriodStarted": "2024-06-21T01:00:00"}
        ),
        "EC1",
    ),
    "Monta": (
        _json(
            {"id": 4, "chargePointId": 31, "startedAt": "2024-06-21T01:00:00Z", "cablePluggedInAt": f"{_IN}Z"}
            | {"fullyChargedAt": "2024-06-21T03:00:00Z", "stoppedAt": f"{_OUT}Z", "consumedKwh": 12.5},
            under="data",
        ),
        "31",
    ),
    "go-e": (
        _json(
            {"session_identifier": "204511_17189", "start": "20.06.2024 18:00:00", "end": "21.06.2024 06:30:00"}
            | {"seconds_charged": "01:09:00", "energy": 12.5, "eto_start": 70.25, "eto_end": 82.75},
            under="data",
        ),
        "204511",
    ),
    "go-e's download": (
        lines(
            "Session Number;ID Chip;Start;Ende;Dauer gesamt;max. Leistung [kW];Energie [kWh];"
            "Zählerstand Anfang;Zählerstand Ende",
            "1;A7;20.06.2024 18:00:00;21.06.2024 06:30:00;12:30:00;10,9;12,5;70,25;82,75",
        ),
        "charger",
    ),
    "evcc": (
        _json(
            {"id": 1, "created": f"{_IN}Z", "finished": f"{_OUT}Z", "loadpoint": "Yard", "chargedEnergy": 12.5}
            | {"chargeDuration": 4140000000000},
            under="result",
        ),
        "Yard",
    ),
    "evcc in English": (
        lines(
            "Created,Finished,Charging point,Identifier,Vehicle,Mileage (km),"
            "Meter start (kWh),Meter stop (kWh),Energy (kWh),Duration",
            _EVCC_ROW,
        ),
        "Yard",
    ),
    "evcc in a language without known words": (
        lines("Створено,Готово,Точка,Код,Авто,Пробіг (км),Від (кВт·год),До (кВт·год),Енергія (кВт·год),Час", _EVCC_ROW),
        "Yard",
    ),
    "SteVe": (
        lines(
            "transaction_pk,charge_box_id,connector_id,id_tag,start_timestamp,start_value,stop_timestamp,stop_value",
            f"8,B7,2,T,{_IN},40000,{_OUT},52500",
        ),
        "B7/2",
    ),
    "ChargePoint": (
        lines(
            "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Charging Time (hh:mm:ss),"
            "Energy (kWh),Port Number,EVSE ID",
            "MILL / 2,6/20/2024 10:00,PDT,6/21/2024 5:30,UTC,1:09:00,12.5,2,",
        ),
        "MILL / 2/2",
    ),
    "PowerFlex": (
        lines(
            "Session ID,Session start,Session end,Charging duration (minutes),kWh delivered,"
            "EVSEID (PFID),Station Name,Site",
            "s,2024-06-20 10:00:00 -0700,2024-06-20 22:30:00 -0700,69,12.5,0003-01-02-04,04,Mill",
        ),
        "04",
    ),
    "ElaadNL": (
        lines(
            "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,ConnectedTime,ChargeTime,TotalEnergy",
            f"5,e3,2,{_IN},{_OUT},12.5,1.15,12.5",
        ),
        "e3/2",
    ),
    "Norway, 2024": (
        lines(
            "location;user_id;session_id;plugin_time;plugout_time;connection_time;energy_session",
            "OSL;abc;1;2024-06-20 19:00:00;2024-06-21 07:30:00;12,5;12,5",
        ),
        "OSL/ba7816bf",
    ),
    "Boulder, later": (
        lines(
            "ObjectId2,Station_Name,Start_Date___Time,Start_Time_Zone,End_Date___Time,Energy__kWh_",
            "1,P 1,6/20/2024 11:00,MDT,6/20/2024 23:30,12.5",
        ),
        "P 1",
    ),
    "New York": (
        lines(
            "Date,Station Name,Charge Box ID,Connector ID,Connected Time,Disconnected Time,Charge Duration (min),"
            "Connected Duration (min),Energy Provided (kWh)",
            "06/20/2024,Garage,EVB-1,1,18:00:00,06:30:00,69,750,12.5",
        ),
        "EVB-1/1",
    ),
    "Georgia Tech": (
        lines(
            "sessionId,kwhTotal,created,ended,startTime,endTime,chargeTimeHrs,userId,stationId,locationId",
            "1,12.5,0024-06-20 18:00:00,0024-06-21 06:30:00,18,6,12.5,3,582,461",
        ),
        "582",
    ),
    "Korea": (
        lines(
            "UserID,ChargerID,ChargerCompany,Location,StartDay,StartTime,StartDatetime,EndDatetime,Duration,Demand",
            "0,17,1,hotel,2024-06-21,02:00:00,2024-06-21 02:00,2024-06-21 14:30,750,12.5",
        ),
        "17",
    ),
    "EPFL": (
        lines(
            "Session,CCS,Arrival,Departure,Stay (min),Energy (Wh)", "1,CCS1,20.06.2024 19:00,21.06.2024 07:30,750,12500"
        ),
        "CCS1",
    ),
    "evprof": (
        lines(
            "ConnectionStartDateTime,ConnectionEndDateTime,ChargingStartDateTime,ChargingEndDateTime,Energy,ChargingStation,Socket",
            f"{LOCAL},2024-06-20 23:00,2024-06-21 01:00,12.5,S,1",
        ),
        "S/1",
    ),
}
