"""Small price files in the layouts of ENTSO-E, Nord Pool, gridstatus and LCCC. All values are made up."""

import json

import pandas as pd

from tests.warehouse.projects import lines

DK1, DK2 = "10YDK-1--------W", "10YDK-2--------M"
OLD_HEADER = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK2"'
NEW_HEADER = (
    "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)"
)
SPP_HEADER = "Time,Interval Start,Interval End,Location,Location Type,Market,SPP"


def period(points, start="2026-01-14T23:00Z", end="2026-01-15T00:00Z", resolution="PT15M"):
    listed = "\n".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in points.items()
    )
    span = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
    return f"<Period>{span}<resolution>{resolution}</resolution>\n{listed}</Period>"


def series(*periods, area=DK2, curve="A03", currency="EUR", contract="A01", sequence=None):
    fields = {
        "in_Domain.mRID": area,
        "contract_MarketAgreement.type": contract,
        "currency_Unit.name": currency,
        "price_Measure_Unit.name": "MWH",
        "classificationSequence_AttributeInstanceComponent.position": sequence,
        "curveType": curve,
    }
    head = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items() if value)
    return f"<TimeSeries>{head}{''.join(periods)}</TimeSeries>"


def document(*all_series, kind="A44"):
    root = "Publication_MarketDocument"
    return f'<?xml version="1.0"?>\n<{root} xmlns="urn:x"><type>{kind}</type>{"".join(all_series)}</{root}>'


def nord_pool_reply(first="2026-01-14 23:00", minutes=15, market="DayAhead", currency="EUR", **areas):
    prices = list(zip(*areas.values(), strict=True))
    edges = pd.date_range(first, periods=len(prices) + 1, freq=f"{minutes}min").strftime("%Y-%m-%dT%H:%M:%SZ")
    entries = [
        {"deliveryStart": start, "deliveryEnd": end, "entryPerArea": dict(zip(areas, row, strict=True))}
        for start, end, row in zip(edges, edges[1:], prices, strict=False)
    ]
    blocks = [{"blockName": "Peak", "deliveryStart": edges[0], "deliveryEnd": edges[-1]}]
    return json.dumps(
        {"market": market, "multiAreaEntries": entries, "blockPriceAggregates": blocks, "currency": currency}
    )


def _hours(template, zone=""):
    edges = pd.date_range("2026-01-15", periods=5, freq="h", tz=zone or None)
    prices = (41.25, -3.5, 1207.75, 60.0)
    return [template.format(a=a, b=b, price=price) for a, b, price in zip(edges, edges[1:], prices, strict=False)]


SAMPLES = {
    "entsoe-old.csv": ("dk2", lines(OLD_HEADER, *_hours('"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{price}","EUR"'))),
    "entsoe-new.csv": (
        "dk2",
        lines(NEW_HEADER, *_hours("{a:%d/%m/%Y %T} - {b:%d/%m/%Y %T},BZN|DK2,Without Sequence,{price},,")),
    ),
    "entsoe-extract.csv": (
        "dk2",
        lines(
            "DateTime(UTC),ResolutionCode,AreaCode,ContractType,Sequence,Price[Currency/MWh],Currency",
            *_hours("{a},PT60M," + DK2 + ",Day-ahead,,{price},EUR"),
        ),
    ),
    "entsoe.xml": ("dk2", document(series(period({1: 41.25, 2: -3.5, 4: 60})))),
    "nord-pool.json": ("dk2", nord_pool_reply(DK1=[1, 2, 3, 4], DK2=[41.25, -3.5, 1207.75, 60])),
    "nord-pool.csv": (
        "dk2",
        lines(
            "Delivery Start (CET);Delivery End (CET);DK1 Price (EUR);DK2 Price (EUR)",
            *_hours("{a:%d.%m.%Y %T};{b:%d.%m.%Y %T};9.5;{price}"),
        ),
    ),
    "gridstatus.csv": (
        "ercot",
        lines(SPP_HEADER, *_hours("{a},{a},{b},HB_HUBAVG,Trading Hub,DAY_AHEAD_HOURLY,{price}", "US/Central")),
    ),
    "gridstatus-capacity.csv": (
        "ercot",
        lines("Interval Start,Interval End,AS Type,MCPC", *_hours("{a},{b},REGUP,{price}", "US/Central")),
    ),
    "gridstatus-reserves.csv": (
        "pjm",
        lines(
            "Interval Start,Interval End,Locale,Service Type,Market Clearing Price",
            *_hours("{a},{b},PJM RTO Reserve Zone,Regulation,{price}", "US/Eastern"),
        ),
    ),
    "lccc.csv": (
        "gb",
        lines(
            "IMRP_Date,Settlement_Period,IMRP_Amount",
            *(f"2026-01-15 00:00:00.0000000,{hour},{price}" for hour, price in enumerate(_hours("{price}"), 1)),
        ),
    ),
    "energinet.csv": ("dk2", lines("TimeUTC,PriceArea,DayAheadPriceEUR", *_hours("{a},DK2,{price}"))),
    "columns.csv": ("gb", lines("interval_start,interval_end,energy_price", *_hours("{a},{b},{price}"))),
}
