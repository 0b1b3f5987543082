"""The publishers' servers with their load, wind and solar forecasts, whose values say when they were issued."""

import pandas as pd

from tests.warehouse.fetch import servers
from tests.warehouse.fetch.loopback import require
from tests.warehouse.fetch.servers import DAY, HOUR, ISO, local_days, utc

LOAD, WIND, SOLAR = "load_forecast_mw", "wind_forecast_mw", "solar_forecast_mw"


def value_of(series, issued, start):
    return 10_000 * (LOAD, WIND, SOLAR).index(series) + (start - issued) // pd.Timedelta(minutes=1)


class Issuing:
    """An issue at half past each hour since `archive_begins`, for the next three days."""

    archive_begins = utc("2000")

    def issues(self, series, since, until, step=HOUR):
        since, until = max(since, self.archive_begins), min(until, self.clock.now())
        for hour in pd.date_range((since - HOUR / 2).ceil("h"), until - HOUR / 2, freq="h"):
            for start in pd.date_range(hour + HOUR, hour + 3 * DAY, freq=step):
                yield hour + HOUR / 2, start, value_of(series, hour + HOUR / 2, start)

    def newest(self, series, step=HOUR):
        return self.issues(series, self.clock.now() - HOUR, self.clock.now(), step)


class Ercot(Issuing, servers.Ercot):
    REPORTS = (
        ("/np3-565-cd/lf_by_model_weather_zone", LOAD, "systemTotal"),
        ("/np4-732-cd/wpp_hrly_avrg_actl_fcast", WIND, "STWPFSystemWide"),
        ("/np4-737-cd/spp_hrly_avrg_actl_fcast", SOLAR, "STPPFSystemWide"),
    )

    def _report(self, path, query):
        for series, column in (report[1:] for report in self.REPORTS if report[0] == path):
            require(series != LOAD or query["inUseFlag"] == "true", "this stand-in has only the model in use")
            posted = (pd.Timestamp(query[f"postedDatetime{edge}"], tz=self.ZONE) for edge in ("From", "To"))
            first, end = local_days(query["deliveryDateFrom"], query["deliveryDateTo"], self.ZONE)
            issues = self.issues(series, *(edge.tz_convert("UTC") for edge in posted))
            rows = [(at.tz_convert(self.ZONE), start.tz_convert(self.ZONE), value) for at, start, value in issues]
            return ("postedDatetime", "hourEnding", column), [
                [str(start.date()), f"{at:{ISO}}", start.hour + 1, value, (start - HOUR).hour == start.hour]
                for at, start, value in rows
                if first <= start < end
            ]
        return super()._report(path, query)


class Pjm(Issuing, servers.Pjm):
    def answer(self, call):
        if call.path == "/load_frcstd_7_day":
            names = ("evaluated_at_datetime_utc", "forecast_datetime_beginning_utc", "forecast_load_mw")
            return self._items(names, self.newest(LOAD), forecast_area="RTO_COMBINED")
        if "evaluated_at_utc" not in call.query:
            return super().answer(call)
        since, until = map(utc, call.query["evaluated_at_utc"].split(" to "))
        if call.path == "/load_frcstd_hist":
            names = ("evaluated_at_utc", "forecast_hour_beginning_utc", "forecast_load_mw")
            listed = min(until, call.time.floor("D"))
            return self._items(names, self.issues(LOAD, since, listed), forecast_area="RTO")
        kind = call.path.removeprefix("/hourly_").removesuffix("_power_forecast")
        names = ("evaluated_at_utc", "datetime_beginning_utc", f"{kind}_forecast_mwh")
        return self._items(names, self.issues(f"{kind}_forecast_mw", since, until))

    def _items(self, names, issues, **same):
        rows = ((f"{at:{ISO}}", f"{start:{ISO}}", value) for at, start, value in issues)
        return {"links": [], "items": [dict(zip(names, row, strict=True)) | same for row in rows]}


class Elexon(Issuing, servers.Elexon):
    def answer(self, call):
        if not call.path.startswith("/datasets/"):
            return super().answer(call)
        dataset = call.path.removeprefix("/datasets/")
        since, until = (utc(call.query[f"publishDateTime{edge}"]) for edge in ("From", "To"))
        require(until - since <= DAY, "the range is over a day")
        series, column, step, same = {
            "NDF": (LOAD, "demand", HOUR / 2, {"boundary": "N"}),
            "WINDFOR": (WIND, "generation", HOUR, {}),
        }[dataset]
        return {
            "data": [
                {"dataset": dataset, "publishTime": f"{at:{ISO}}Z", "startTime": f"{start:{ISO}}Z", column: mw, **same}
                for at, start, mw in self.issues(series, since, until, step)
            ]
        }


class Neso(Issuing, servers.Neso):
    def answer(self, call):
        if call.query["resource_id"] != "db6c038f-98af-4570-ab60-24d71ebd0ae5":
            return super().answer(call)
        clocks = ((start.tz_convert("Europe/London"), value) for _, start, value in self.newest(SOLAR, HOUR / 2))
        records = [
            {
                "SETTLEMENT_DATE": f"{clock:%Y-%m-%d}T00:00:00",
                "SETTLEMENT_PERIOD": (clock - clock.normalize()) // (HOUR / 2) + 1,
                "EMBEDDED_WIND_FORECAST": 1,
                "EMBEDDED_SOLAR_FORECAST": value,
            }
            for clock, value in clocks
        ]
        return {"success": True, "result": {"records": records, "total": len(records)}}
