"""The publishers' APIs as their specifications describe them, limits included.

The market servers take `prices` with the columns series, interval_start, interval_end and value, and serve all of it.
"""

import base64
import json
from datetime import date
from urllib.parse import urlencode

import pandas as pd

from tests.warehouse.fetch.loopback import FakeClock, Publisher, Response, require, serving
from tests.warehouse.ingest.publishers import pjm_files

__all__ = ["Elexon", "Energinet", "Ercot", "FakeClock", "Neso", "Ocpi", "OpenMeteo", "Pjm", "serving"]

DAY, HOUR, INSTANT = pd.Timedelta(days=1), pd.Timedelta(hours=1), pd.Timedelta(seconds=1)
ISO = "%Y-%m-%dT%H:%M:%S"


def utc(text):
    return pd.to_datetime(text, utc=True)


def local_days(first, last, zone):
    return pd.Timestamp(first).tz_localize(zone), (pd.Timestamp(last) + DAY).tz_localize(zone)


class Ercot(Publisher):
    calls_per_minute = 30
    ZONE = "America/Chicago"
    corrected_at = None
    """When the series `corrected` was published, which corrects real-time prices."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.environ = {
            "ERCOT_SUBSCRIPTION_KEY": "ercot-test-key",
            "ERCOT_USERNAME": "trader@example.test",
            "ERCOT_PASSWORD": "pass word&é",
        }
        self.tokens = {}

    @property
    def overrides(self):
        return [f"fetch.ercot_url={self.url}", f"fetch.ercot_token_url={self.url}/token"]

    def shares_limit(self, call, other):
        return "/token" not in (call.path, other.path)

    def answer(self, call):
        if call.path == "/token":
            return self._token(call)
        issued = self.tokens.get(call.headers.get("Authorization"))
        require(issued and call.time - issued < HOUR, "the token has expired", 401)
        require(call.headers.get("Ocp-Apim-Subscription-Key") == self.environ["ERCOT_SUBSCRIPTION_KEY"], "key", 401)
        fields, data = self._report(call.path, call.query)
        page, size = int(call.query["page"]), min(int(call.query["size"]), self.page_rows)
        return {
            "_meta": {"totalRecords": len(data), "totalPages": -(-len(data) // size), "currentPage": page},
            "fields": [{"name": name} for name in ("deliveryDate", *fields, "DSTFlag")],
            "data": data[::-1][(page - 1) * size : page * size],
        }

    def _token(self, call):
        account = (self.environ["ERCOT_USERNAME"], self.environ["ERCOT_PASSWORD"])
        require((call.query["username"], call.query["password"]) == account, f"wrong: {call.query['password']}")
        require(call.query["grant_type"] == "password" and call.query["client_id"] in call.query["scope"], "grant")
        token = f"ercot-token-{len(self.calls)}"
        self.tokens[f"Bearer {token}"] = call.time
        return {"id_token": token, "expires_in": "3600"}

    def _report(self, path, query):
        def data(series, cells):
            rows = self.rows(series, *local_days(query["deliveryDateFrom"], query["deliveryDateTo"], self.ZONE))
            clocks = (start.tz_convert(self.ZONE) for start in rows.interval_start)
            return [
                [str(clock.date()), *cells(clock), value, (clock - HOUR).hour == clock.hour]
                for clock, value in zip(clocks, rows.value, strict=True)
            ]

        if path == "/np4-197-m/rtm_price_corrections_spp":
            fields = ("deliveryHour", "deliveryInterval", "settlementPointName", "priceCorrectionTime", "SPPCorrected")
            point = query["settlementPointName"]
            return fields, data("corrected", lambda t: (t.hour + 1, t.minute // 15 + 1, point, self.corrected_at))
        if path in ("/np4-196-m/dam_price_corrections_spp", "/np4-196-m/dam_price_corrections_mcpc"):
            return (), []
        if path == "/np4-188-cd/dam_clear_price_for_cap":
            kind = query["ancillaryType"]
            series = {"REGUP": "reserve_up", "REGDN": "reserve_down", "ECRS": "reserve_up_ecrs"}.get(kind)
            return ("hourEnding", "ancillaryType", "MCPC"), data(series, lambda t: (f"{t.hour + 1:02}:00", kind))
        point = query["settlementPoint"]
        if path == "/np4-190-cd/dam_stlmnt_pnt_prices":
            fields = ("hourEnding", "settlementPoint", "settlementPointPrice")
            return fields, data(point == "HB_HUBAVG" and "energy", lambda t: (f"{t.hour + 1:02}:00", point))
        require(path == "/np6-905-cd/spp_node_zone_hub", "no such report", 404)
        fields = ("deliveryHour", "deliveryInterval", "settlementPoint", "settlementPointType", "settlementPointPrice")
        return fields, data(
            point == "HB_HUBAVG" and "imbalance", lambda t: (t.hour + 1, t.minute // 15 + 1, point, "AH")
        )


class Pjm(Publisher):
    url_settings = ("pjm_url",)
    calls_per_minute = 6

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.environ = {"PJM_SUBSCRIPTION_KEY": "pjm-test-key"}

    def answer(self, call):
        require(call.headers.get("Ocp-Apim-Subscription-Key") == self.environ["PJM_SUBSCRIPTION_KEY"], "key", 401)
        query = {name.lower(): value for name, value in call.query.items()}
        count, first_row = int(query.pop("rowcount")), int(query.pop("startrow"))
        require(count <= 50_000 and first_row >= 1, "rowCount is at most 50000")
        span = query["datetime_beginning_utc"]
        start, end = (pd.to_datetime(edge, format="%Y-%m-%d %H:%M", utc=True) for edge in span.split(" to "))
        require(end - start <= 366 * DAY, "the range is over 366 days")
        items = self._feed(call, start, end)
        for name in query.keys() - {"datetime_beginning_utc"}:
            items = [item for item in items if str(item[name]).lower() == query[name].lower()]
        stop = first_row - 1 + min(count, self.page_rows)
        following = urlencode({**query, "RowCount": count, "StartRow": stop + 1})
        links = [{"rel": "next", "href": f"{self.url}{call.path}?{following}"}] * (stop < len(items))
        return {"links": links, "items": items[::-1][first_row - 1 : stop], "totalRows": len(items)}

    def _feed(self, call, start, end):
        def rows(series):
            return self.rows(series, start, end + INSTANT)

        if call.path == "/reserve_market_results":
            return pjm_files.result_rows(rows("reserve_symmetric"), pjm_files.api_time)
        if call.path == "/da_reserve_market_results":
            names = ("Synchronized Reserve", "PJM RTO Reserve Zone")
            return pjm_files.result_rows(rows("reserve_up"), pjm_files.api_time, *names)
        require(call.path in ("/da_hrl_lmps", "/rt_hrl_lmps"), "no such feed", 404)
        require("pnode_name" not in call.query, "pnode_name is no filter")
        edge = pd.Timestamp(call.time.tz_convert(pjm_files.EASTERN).date() - 731 * DAY).tz_localize(pjm_files.EASTERN)
        if start < edge:
            require(end < edge and start.year == end.year, "the range crosses the archive's edge or a year")
            require("pnode_id" not in call.query, "archived data cannot be filtered by pnode_id")
        market = call.path[1:3]
        return pjm_files.price_rows(rows("energy" if market == "da" else "imbalance"), market, pjm_files.api_time)


class Energinet(Publisher):
    url_settings = ("energinet_url",)
    calls_per_minute, retry_after = 1, True
    ZONE = "Europe/Copenhagen"
    SETS = (
        ("Elspotprices", "energy", "Hour", "SpotPriceEUR", "1999", "2025-09-30 22:00"),
        ("DayAheadPrices", "energy", "Time", "DayAheadPriceEUR", "2025-09-30 22:00", "2200"),
        ("RegulatingBalancePowerdata", "imbalance", "Hour", "ImbalancePriceEUR", "1999", "2025-03-04 12:00"),
        ("ImbalancePrice", "imbalance", "Time", "ImbalancePriceEUR", "2025-03-04 12:00", "2200"),
        ("FcrReservesDK2", "reserve_symmetric", "Hour", "FCR_N_PriceEUR", "1999", "2023"),
        ("FcrNdDK2", "reserve_symmetric", "Hour", "PriceTotalEUR", "2021-11-09 23:00", "2200"),
    )

    def shares_limit(self, call, other):
        return call.path == other.path

    def answer(self, call):
        found = [spec for spec in self.SETS if call.path == f"/dataset/{spec[0]}"]
        require(found, "no such data set", 404)
        dataset, series, prefix, column, begins, ends = found[0]
        zone = "UTC" if call.query.get("timezone") == "UTC" else self.ZONE
        start, end = (pd.Timestamp(call.query[edge], tz=zone) for edge in ("start", "end"))
        rows = self.rows(series, max(start, utc(begins)), min(end, utc(ends)))
        step = HOUR if prefix == "Hour" else HOUR / 4
        area = {} if dataset == "FcrReservesDK2" else {"PriceArea": "DK2"}
        records = [
            {f"{prefix}UTC": f"{t:{ISO}}", f"{prefix}DK": f"{t.tz_convert(self.ZONE):{ISO}}", **area, column: row.value}
            for row in rows.itertuples()
            for t in pd.date_range(row.interval_start.ceil(step), row.interval_end - INSTANT, freq=step)
        ]
        if dataset == "FcrNdDK2":
            records = [
                {**record, "ProductName": "FCR-N", "AuctionType": auction, column: record[column] + spread}
                for record in records
                for auction, spread in (("Total", 1), ("D-1 late", 0), ("D-1 early", 2))
            ]
        for name, allowed in json.loads(call.query.get("filter", "{}")).items():
            require(name != "PriceArea" or area, "no such column")
            records = [record for record in records if record[name] in allowed]
        limit = min(int(call.query.get("limit", 100)) or len(records), self.page_rows)
        return {"total": len(records), "dataset": dataset, "records": records[::-1][:limit]}


class Elexon(Publisher):
    url_settings = ("elexon_url",)
    ZONE = "Europe/London"

    def answer(self, call):
        if call.path == "/balancing/pricing/market-index":
            start, end = utc(call.query["from"]), utc(call.query["to"])
            require(end - start <= 7 * DAY, "the range is over 7 days")
            rows = self._periods("energy", start, end + INSTANT)
            return {
                "data": [{**row, "dataProvider": "APXMIDP", "price": value, "volume": 900.0} for row, value in rows]
            }
        path, _, day = call.path.rpartition("/")
        require(path == "/balancing/settlement/system-prices", "no such path", 404)
        rows = self._periods("imbalance", *local_days(day, day, self.ZONE))
        return {"data": [{**row, "systemSellPrice": value, "systemBuyPrice": value} for row, value in rows]}

    def _periods(self, series, start, end):
        for row in self.rows(series, start, end).itertuples():
            clock = row.interval_start.tz_convert(self.ZONE)
            period = (clock - clock.normalize()) // (HOUR / 2) + 1
            stamps = {"settlementDate": str(clock.date()), "settlementPeriod": period}
            yield {**stamps, "startTime": f"{row.interval_start:{ISO}}Z"}, row.value


class Neso(Publisher):
    url_settings = ("neso_url",)
    calls_per_minute = 2
    TABLES = (
        ("be5c6b0d-a335-4859-93f2-389585b4e9a1", "2023-11-02 23:00", "2024-03-31 22:00"),
        ("ab130833-3ce4-4361-90fb-69fa3cf30f15", "2024-03-31 22:00", "2025-03-31 22:00"),
        ("be55ee51-b79e-47da-b71e-a0f8865d9d66", "2025-03-31 22:00", "2026-03-31 22:00"),
        ("596f29ac-0387-4ba4-a6d3-95c243140707", "2026-03-31 22:00", "2200"),
    )

    def answer(self, call):
        spans = [(utc(start), utc(end)) for name, start, end in self.TABLES if name == call.query["resource_id"]]
        require(call.path == "/datastore_search" and spans, "no such resource", 404)
        wanted = json.loads(call.query["filters"])["auctionProduct"]
        records = [
            {
                "auctionProduct": code,
                "deliveryStart": f"{row.interval_start:{ISO}}",
                "deliveryEnd": f"{row.interval_end:{ISO}}",
                "clearingPrice": str(row.value),
            }
            for code, series in (
                ("PQR", "reserve_up"),
                ("NQR", "reserve_down"),
                ("DCL", "reserve_up_dynamic_containment"),
                ("DCH", "reserve_down_dynamic_containment"),
            )
            for row in self.rows(series, *spans[0]).itertuples()
            if code in wanted
        ]
        if call.query.get("sort", "").startswith("deliveryStart desc"):
            records.sort(key=lambda record: record["deliveryStart"], reverse=True)
        offset, limit = int(call.query["offset"]), min(int(call.query["limit"]), 32_000, self.page_rows)
        return {"success": True, "result": {"records": records[offset : offset + limit], "total": len(records)}}


class OpenMeteo(Publisher):
    """The temperature is the UTC hour plus `warming`, and the hour before each stamp had a tenth of that in rain."""

    url_settings = ("open_meteo_url", "open_meteo_archive_url")
    warming = 0

    def answer(self, call):
        require(call.query["timezone"] == "GMT", "this stand-in serves GMT only")
        today = call.time.date()
        if call.path == "/forecast":
            first, last = (
                today - int(call.query["past_days"]) * DAY,
                today + (int(call.query["forecast_days"]) - 1) * DAY,
            )
        else:
            first, last = (date.fromisoformat(call.query[edge]) for edge in ("start_date", "end_date"))
            require(call.path == "/archive" and last <= today - 5 * DAY, "end_date is out of range")
        hours = pd.date_range(first, last + DAY, freq="h", inclusive="left")
        return {
            **{"latitude": float(call.query["latitude"]), "longitude": float(call.query["longitude"])},
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "iso8601", "temperature_2m": "°C", "precipitation": "mm"},
            "hourly": {
                "time": list(hours.strftime("%Y-%m-%dT%H:%M")),
                "temperature_2m": [hour + self.warming for hour in hours.hour.tolist()],
                "precipitation": [hour / 10 for hour in hours.hour.tolist()],
            },
        }


class Ocpi(Publisher):
    url_settings = ("ocpi_url",)

    def __init__(self, records, **kwargs):
        super().__init__(**kwargs)
        self.sessions = []
        self.records, self.environ = records, {"OCPI_TOKEN": "ocpi-test-token"}
        self.authorization = f"Token {base64.b64encode(b'ocpi-test-token').decode()}"

    def answer(self, call):
        require(call.headers.get("Authorization") == self.authorization, "unknown token", 401)
        start, end = utc(call.query["date_from"]), utc(call.query["date_to"])
        records = [
            record
            for record in (self.sessions if call.path == "/sessions" else self.records)
            if start <= utc(record["last_updated"]) < end
        ]
        offset = int(call.query.get("offset", 0))
        stop = offset + min(int(call.query["limit"]), self.page_rows)
        headers = {"X-Total-Count": len(records)}
        if stop < len(records):
            headers["Link"] = f'<{self.url}{call.path}?{urlencode({**call.query, "offset": stop})}>; rel="next"'
        return Response({"data": records[offset:stop], "status_code": 1000}, headers=headers)
