"""Names in `Plan.signals`: what a plan tells dispatch and settlement beyond its bids. All are optional."""

CONNECTED_KW = "connected_kw"  # expected connected charging power
BACKLOG_KWH = "backlog_kwh"  # energy that the connected vehicles are expected to still need as the interval begins
DISCHARGE_KW = "discharge_kw"  # planned discharge, before netting with other vehicles' charging
CHARGED_SHARE = "charged_share"  # planned energy as the interval begins: 0 at the lower boundary, 1 at the upper
