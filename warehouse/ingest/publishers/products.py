"""A publisher's reserve services, and the codes by which its files name their prices."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from domain.errors import FleetbidError
from domain.market.series import PROCURED, beside, of_service, plain
from domain.settings.root import Settings
from warehouse.ingest.formats.headers import key, listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.services import default_service

Codes = Mapping[str, str]  # the publisher's code for a price -> the plain series that it supplies


@dataclass(frozen=True)
class Products:
    publisher: str
    codes: Mapping[str, Codes]
    """By service. The first is the default of a market that names none."""
    unpaid: str = "$^"
    """A pattern of the codes that are known to be no service's price."""

    def default(self, settings: Settings) -> str:
        name = default_service(settings.market) or next(iter(self.codes))
        if name not in self.codes and not settings.market.services:
            raise FleetbidError(
                f"{self.publisher} has no reserve product {settings.market.reserve_product!r}. "
                f"Set market.reserve_product to one of {', '.join(self.codes)}."
            )
        return name

    def sold(self, settings: Settings) -> list[str]:
        """The publisher's services that the project sells."""
        return [name for name in settings.market.services or [self.default(settings)] if name in self.codes]

    def series_of(self, settings: Settings, service: str, plain: str) -> str:
        return plain if service == self.default(settings) else of_service(plain, service)

    def series(self, settings: Settings, services: Iterable[str]) -> tuple[str, ...]:
        names = (self.series_of(settings, name, each) for name in services for each in self.codes[name].values())
        return tuple(dict.fromkeys(names))

    @property
    def all_codes(self) -> list[str]:
        return list(dict.fromkeys(code for codes in self.codes.values() for code in codes))

    def rows(self, table: Table, settings: Settings, codes: pd.Series) -> tuple[Table, pd.Series]:
        """The rows whose code is a service's price, and the series of each."""
        held = dict(self.among(table, settings, codes.unique()))
        table.reject(codes.str.strip() == "", "the row names no product")
        table = table.where(codes.isin(list(held)))
        return table, codes[table.index].map(held)

    def among(self, table: Table, settings: Settings, held: Iterable[str]) -> list[tuple[str, str]]:
        """A file's codes, as it spells them, each with a series that it supplies. Refuses a file without any."""
        spellings = {code: key(code) for code in held if code.strip()}
        found = [
            (code, self.series_of(settings, service, series))
            for service, codes in self.codes.items()
            for known, series in codes.items()
            for code, spelling in spellings.items()
            if spelling == key(known)
        ]
        if not found:
            raise table.refusal(
                f"it has no price of a service that fleetbid knows. It holds {listed(sorted(spellings))}."
            )
        unknown = sorted(code for code in spellings.keys() - dict(found).keys() if not re.search(self.unpaid, code))
        if unknown:
            table.warn(
                f"{self.publisher} lists services that fleetbid does not know, whose prices were not read: "
                f"{listed(unknown)}. To sell one, add it to the rules file and load its prices as plain rows."
            )
        own = {series for _, series in found if series == plain(series)}
        if not settings.market.services and (unused := sorted(own - set(settings.market.reserves))):
            table.warn(
                f"{self.default(settings)} is priced as {' and '.join(unused)}, which market.reserves does not list, "
                "so no bid will use these prices."
            )
        return found


def procured(series: pd.Series) -> pd.Series:
    """For the series of each price, that of the volume which its auction bought."""
    return series.map({name: beside(name, PROCURED[plain(name)]) for name in series.unique()})
