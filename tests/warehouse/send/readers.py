"""Native files read back as a market would, with none of the writers' code. A bid is (start, product, MW, price)."""

import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from lxml import etree

HOUR = timedelta(hours=1)
ERCOT_PRICES = {"REGUP": "regulation", "REGDN": "regulation", "RRSPF": "rrs", "ECRS": "ecrs", "ONNS": "non-spin"}
NORDIC_PRODUCTS = {("C26", "A03"): "reserve_symmetric", ("C27", "A01"): "reserve_up", ("C27", "A02"): "reserve_down"}


def text(node, path):
    return node.findtext("/".join(f"{{*}}{name}" for name in path.split("/")))


def central_hour(curve):
    start, end = (datetime.fromisoformat(text(curve, name)) for name in ("startTime", "endTime"))
    for edge in (start, end):
        assert edge.utcoffset() == edge.astimezone(ZoneInfo("America/Chicago")).utcoffset()
    assert end - start == HOUR
    return start.astimezone(UTC)


def ercot_bids(paths):
    bids = []
    for root in (etree.parse(path).getroot() for path in paths):
        for name, sign in (("PriceCurve", 1), ("EnergyOfferCurve", -1)):
            for curve in root.iter(f"{{*}}{name}"):
                points = [(float(text(p, "xvalue")), float(text(p, "y1value"))) for p in curve.iter("{*}CurveData")]
                assert points[-1][0] >= 1 and (len(points) == 1) == (text(curve, "curveStyle") != "CURVE")
                for (before_mw, before), (mw, price) in pairwise([(0, points[0][1]), *points]):
                    assert sign * price <= sign * before and (mw == before_mw or price == before), "not a staircase"
                    bids += [(central_hour(curve), "energy", sign * round(mw - before_mw, 6), price)] * (mw > before_mw)
        for curve in root.iter("{*}ASPriceCurve"):
            for volume, price, _block in curve[2:]:
                product = {"REGUP-RRS-ONNS": "reserve_up", "Reg-Down": "reserve_down"}[
                    text(curve.getparent(), "asType")
                ]
                name = f"{ERCOT_PRICES[etree.QName(price).localname]} {product}"
                bids.append((central_hour(curve), name, float(volume.text), float(price.text)))
    return sorted(bids)


def nordic_bids(path):
    """By the bid's mRID."""
    root, bids = etree.parse(path).getroot(), {}
    first, last = (datetime.fromisoformat(text(root, f"reserveBid_Period.timeInterval/{e}")) for e in ("start", "end"))
    for series in root.iter("{*}Bid_TimeSeries"):
        start, end = (datetime.fromisoformat(text(series, f"Period/timeInterval/{e}")) for e in ("start", "end"))
        assert first <= start and end == start + HOUR <= last and text(series, "mRID") not in bids
        product = NORDIC_PRODUCTS[text(series, "businessType"), text(series, "flowDirection.direction")]
        volume, price = (float(text(series, f"Period/Point/{name}")) for name in ("quantity.quantity", "price.amount"))
        bids[text(series, "mRID")] = (start, product, volume, price)
    return bids


def nord_pool_curves(path, minutes=15):
    """By its start, each contract's prices and volumes."""
    curves = {}
    for curve in json.loads(path.read_text())["curves"]:
        _, day, count = curve["contractId"].rsplit("-", 2)
        midnight = datetime.strptime(day, "%Y%m%d").replace(tzinfo=ZoneInfo("Europe/Oslo")).astimezone(UTC)
        prices, volumes = np.array([(point["price"], point["volume"]) for point in curve["curvePoints"]]).T
        assert (np.diff(prices) > 0).all() and (np.diff(volumes) <= 0).all() and len(prices) <= 200
        curves[midnight + (int(count) - 1) * timedelta(minutes=minutes)] = prices, volumes
    return curves
