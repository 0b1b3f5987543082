"""The layouts of market, weather and grid-frequency files: one module per source."""

from warehouse.ingest.publishers import (
    elexon,
    energinet,
    entsoe,
    entsoe_xml,
    ercot,
    frequency,
    gridstatus,
    lccc,
    met_office,
    neso,
    nord_pool,
    open_meteo,
    pjm,
)

_MARKETS = (ercot, pjm, gridstatus, energinet, entsoe, entsoe_xml, nord_pool, elexon, lccc, neso)
LAYOUTS = tuple(layout for source in (*_MARKETS, frequency, met_office, open_meteo) for layout in source.LAYOUTS)
