"""Choosing among a publisher's reserve products by `market.reserve_product`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from domain.errors import FleetbidError
from domain.settings.root import Settings
from warehouse.ingest.formats.headers import key, listed
from warehouse.ingest.formats.table import Table

Codes = Mapping[str, str]  # the publisher's code for a price -> the series that it supplies


@dataclass(frozen=True)
class Products:
    publisher: str
    codes: Mapping[str, Codes]
    """By the value of `market.reserve_product`. The first serves a market that names none."""

    def name(self, settings: Settings) -> str:
        name = settings.market.reserve_product.strip().lower() or next(iter(self.codes))
        if name not in self.codes:
            raise FleetbidError(
                f"{self.publisher} has no reserve product {settings.market.reserve_product!r}. "
                f"Set market.reserve_product to one of {', '.join(self.codes)}."
            )
        return name

    def chosen(self, settings: Settings) -> Codes:
        return self.codes[self.name(settings)]

    def series(self, settings: Settings) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.chosen(settings).values()))

    def rows(self, table: Table, settings: Settings, codes: pd.Series) -> tuple[Table, pd.Series]:
        """The rows whose code belongs to the chosen product, and the series of each."""
        held = self.among(table, settings, codes.unique())
        table.reject(codes.str.strip() == "", "the row names no product")
        table = table.where(codes.isin(list(held)))
        return table, codes[table.index].map(held)

    def among(self, table: Table, settings: Settings, held: Iterable[str]) -> Codes:
        """Those of a file's codes, as it spells them, that the chosen product uses. Refuses a file without any."""
        spellings = {code: key(code) for code in held if code.strip()}
        chosen = {key(code): series for code, series in self.chosen(settings).items()}
        found = {code: chosen[plain] for code, plain in spellings.items() if plain in chosen}
        if not found:
            plain = set(spellings.values())
            others = [name for name, codes in self.codes.items() if plain & set(map(key, codes))]
            advice = f" To load it, set market.reserve_product to {' or '.join(others)}." if others else ""
            raise table.refusal(
                f"it has no {self.name(settings)} prices. It holds {listed(sorted(spellings))}.{advice}"
            )
        if unused := sorted(set(found.values()) - set(settings.market.reserves)):
            table.warn(
                f"{self.name(settings)} is priced as {' and '.join(unused)}, which market.reserves does not list, "
                "so no bid will use these prices."
            )
        return found
