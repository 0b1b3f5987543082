"""A project that the first release (f1dd1f5) made from generated data. It is never made again.

It has a backfill of `BACKFILLED`, settled live bids of `fleet` and of `capacity-ratio` with its own dispatcher, and
bids for `UNSETTLED`.
"""

import tarfile
from datetime import date
from pathlib import Path

BACKFILLED = date(2024, 6, 19)
SETTLED = (date(2024, 6, 20), date(2024, 6, 21))
UNSETTLED = date(2024, 6, 22)


def unpacked(folder):
    with tarfile.open(Path(__file__).with_name("released_project.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder
