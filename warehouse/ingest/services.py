"""The reserve service that a row belongs to. Parsed rows carry it in the name of their series."""

import re

import pandas as pd

from domain.errors import suggestion
from domain.market.rules import MarketRules
from domain.market.series import PER_SERVICE, PROCURED, RESERVES, split
from warehouse.ingest.formats.table import Table

_NAME = re.compile("[a-z0-9][a-z0-9-]{0,39}")
MOST_NAMES = 100


def default_service(rules: MarketRules) -> str:
    return rules.reserve_product.strip().lower()


def series_of(rules: MarketRules, service: str, plain: str) -> str:
    """Like `MarketRules.series_of`, however the settings spell the default service."""
    return plain if service == default_service(rules) else rules.series_of(service, plain)


def with_service(table: Table, rules: MarketRules, series: pd.Series) -> pd.Series:
    """Plain series, named for the service in the optional column `service`."""
    if not table.has("service"):
        return series
    services = table.text("service").str.lower().str.replace(r"[\s_]+", "-", regex=True)
    services = services.where(series.isin(PER_SERVICE), "")
    if services.nunique() > MOST_NAMES:
        raise table.refusal(f"its column {table.header('service')} names more than {MOST_NAMES} services.")
    named = series.copy()
    for (service, plain), rows in series.groupby([services, series]).groups.items():
        if service and not _NAME.fullmatch(str(service)):
            fault = f"is no service. {suggestion(str(service), rules.catalogue)}"
            table.reject_cells(services == service, "service", fault)
            continue
        named[rows] = series_of(rules, str(service), str(plain))
        if service and service not in (*rules.catalogue, default_service(rules)):
            advice = suggestion(str(service), rules.catalogue) if rules.catalogue else ""
            table.warn(f"{service} was stored, but the market {rules.name} has no such service. {advice}".strip())
    return named


def why_unused(rules: MarketRules, name: str) -> str:
    """Why the rules of its service leave a series unused. Empty if they do not."""
    plain, service = split(name)
    if service:
        is_sold = service not in rules.catalogue or plain not in RESERVES or plain in rules.service(service).reserves
        return "" if is_sold else f"{plain} was stored for {service}, which has no such product."
    if plain in PROCURED.values() or plain in rules.model_copy(update={"services": ()}).series:
        return ""
    return f"{plain} was stored, but the market {rules.name} does not use it."
