"""Bids in the markets' own formats.

A format is a module named as in `BID_FORMATS`, with `unfit(settings, day)`, which yields whatever stands in its way,
and `render(order) -> Rendered`.
"""

from warehouse.send.bid_formats.files import (
    NativeFiles,
    forget_offers,
    native_files,
    require_formats,
    write_native_files,
)

__all__ = ["NativeFiles", "forget_offers", "native_files", "require_formats", "write_native_files"]
