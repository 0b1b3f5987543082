"""The layouts of market, weather and grid-frequency files: one module per source."""

from warehouse.ingest.publishers import elexon, energinet, ercot, frequency, met_office, neso, open_meteo, pjm

LAYOUTS = tuple(
    layout
    for source in (ercot, pjm, energinet, elexon, neso, frequency, met_office, open_meteo)
    for layout in source.LAYOUTS
)
