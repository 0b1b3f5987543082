"""ERCOT's public API: a subscription key, a token that lasts an hour, and numbered pages."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import count

import pandas as pd

from domain.history import LOAD_FORECAST, SOLAR_FORECAST, WIND_FORECAST
from domain.market.series import ENERGY, IMBALANCE
from domain.settings.root import Settings
from domain.timegrid import DAY, days_between
from warehouse.fetch.client import Client, DeniedError, FetchError, Query, Reply
from warehouse.fetch.feed import Days, Feed, Source, Stored
from warehouse.fetch.vintages import by_issue
from warehouse.ingest.publishers.ercot import PRODUCTS, ZONE

CLIENT_ID = "fec253ea-0d06-4272-a5e6-b478baeecd70"  # public, and the same for every user
TOKEN_LIFE = pd.Timedelta(minutes=50)  # it lasts 60; the rest is for a call's retries
PAGE_ROWS = 10_000
FORECASTS: tuple[tuple[str, str, str, Query], ...] = (
    ("load forecast", LOAD_FORECAST, "np3-565-cd/lf_by_model_weather_zone", {"inUseFlag": "true"}),
    ("wind forecast", WIND_FORECAST, "np4-732-cd/wpp_hrly_avrg_actl_fcast", {}),
    ("solar forecast", SOLAR_FORECAST, "np4-737-cd/spp_hrly_avrg_actl_fcast", {}),
)


@dataclass(frozen=True)
class _Corrections(Feed):
    """A correction may come a month after delivery, and no gap shows it. They are few, so all are asked for."""

    longest_days: int = 36_500
    optional: bool = True

    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        return set(days_between(*days))


class _Login:
    """The token, shared by the feeds of one fetch."""

    def __init__(self) -> None:
        self._token = ""
        self._expires = pd.Timestamp(0, tz="UTC")

    def get(self, client: Client, settings: Settings, path: str, query: Query) -> Reply:
        key, *account = client.credentials("ERCOT_SUBSCRIPTION_KEY", "ERCOT_USERNAME", "ERCOT_PASSWORD")

        def call() -> Reply:
            headers = {"Ocp-Apim-Subscription-Key": key, "Authorization": f"Bearer {self._token}"}
            return client.get(f"{settings.fetch.ercot_url}/{path}", query, "data", headers)

        if client.clock.now() >= self._expires:
            self._renew(client, settings, *account)
        try:
            return call()
        except DeniedError:  # a token can be withdrawn, or expire during a long wait
            self._renew(client, settings, *account)
            return call()

    def _renew(self, client: Client, settings: Settings, username: str, password: str) -> None:
        form = {
            "grant_type": "password",
            "username": username,
            "password": password,
            "response_type": "id_token",
            "client_id": CLIENT_ID,
            "scope": f"openid {CLIENT_ID} offline_access",
        }
        try:
            reply = client.post(settings.fetch.ercot_token_url, form, "id_token")
        except FetchError as error:
            raise DeniedError(f"no token for ERCOT_USERNAME and ERCOT_PASSWORD: {error}") from None
        self._token = client.secret(str(reply.document["id_token"]))
        self._expires = client.clock.now() + TOKEN_LIFE


def _pages(
    login: _Login, path: str, filters: list[Query], client: Client, settings: Settings, days: Days
) -> Iterator[bytes]:
    span: Query = {"deliveryDateFrom": str(days.first), "deliveryDateTo": str(days.last), "size": PAGE_ROWS}
    for only in filters:
        for page in count(1):
            reply = login.get(client, settings, path, {**span, **only, "page": page})
            if not reply.document["data"]:
                break
            yield reply.content
            if page >= int(reply.document["_meta"]["totalPages"]):
                break


def _postings(
    login: _Login, path: str, only: Query, client: Client, settings: Settings, since: pd.Timestamp, until: pd.Timestamp
) -> Iterator[bytes]:
    """Of each posting's week, the next day and the one after, which the look-ahead reaches into."""
    since, until = since.tz_convert(ZONE), until.tz_convert(ZONE)
    posted = {"postedDatetimeFrom": f"{since:%Y-%m-%dT%H:%M:%S}", "postedDatetimeTo": f"{until:%Y-%m-%dT%H:%M:%S}"}
    days = Days(until.date() + DAY, until.date() + 2 * DAY)
    return _pages(login, path, [{**only, **posted}], client, settings, days)


def _feeds(settings: Settings) -> list[Feed]:
    login = _Login()
    pages = partial(_pages, login)
    node: list[Query] = [{"settlementPoint": settings.market.node.upper()}]
    named_node: list[Query] = [{"settlementPointName": settings.market.node.upper()}]
    feeds = [
        Feed("day-ahead prices", partial(pages, "np4-190-cd/dam_stlmnt_pnt_prices", node), (ENERGY,)),
        Feed("real-time prices", partial(pages, "np6-905-cd/spp_node_zone_hub", node), (IMBALANCE,), revised=True),
    ]
    corrections = [
        _Corrections("day-ahead corrections", partial(pages, "np4-196-m/dam_price_corrections_spp", node)),
        _Corrections("real-time corrections", partial(pages, "np4-197-m/rtm_price_corrections_spp", named_node)),
    ]
    if settings.market.products and (prices := PRODUCTS.series(settings, PRODUCTS.sold(settings))):
        types: list[Query] = [{"ancillaryType": code} for code in PRODUCTS.all_codes]
        capacity = partial(pages, "np4-188-cd/dam_clear_price_for_cap", types)
        feeds.insert(1, Feed("capacity prices", capacity, prices))
        corrections.append(
            _Corrections("capacity corrections", partial(pages, "np4-196-m/dam_price_corrections_mcpc", [{}]))
        )
    return (
        feeds
        + corrections
        + [
            by_issue(name, series, partial(_postings, login, path, only), reach_hours=3)
            for name, series, path, only in FORECASTS
        ]
    )


SOURCE = Source("ercot", 30, _feeds)
