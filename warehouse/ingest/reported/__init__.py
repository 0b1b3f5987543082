"""What markets and meters report of a live day: awards and readings."""

from warehouse.ingest.reported import awards, ercot, meters, nord_pool, nordic

LAYOUTS = (awards.AWARDS, meters.METERS, *ercot.LAYOUTS, *nordic.LAYOUTS, *nord_pool.LAYOUTS)
