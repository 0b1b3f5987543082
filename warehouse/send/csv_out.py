"""CSV that is safe to open in a spreadsheet."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from domain.errors import FleetbidError

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?"


def csv_text(frame: pd.DataFrame) -> str:
    """The frame with ISO 8601 times. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    columns = [_written(frame.iloc[:, position]) for position in range(frame.shape[1])]
    header = _as_text(pd.Series(frame.columns, dtype="str")).tolist()
    # Python quotes a carriage return only if rows end with one, so they do, and lose it again outside the quotes.
    parts = pd.concat(columns, axis=1).to_csv(index=False, header=header, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_whole(csv_text(frame), path)


def write_whole(content: str | bytes, path: Path) -> None:
    """Write a file so that a reader finds the old file or the whole new one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise FleetbidError(f"Cannot write {path}: {error.strerror}.") from None


def require_writable(folder: Path) -> None:
    """Raise unless files could be written in `folder`, which need not exist yet and is not made."""
    try:
        nearest = next(each for each in (folder, *folder.parents) if each.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise FleetbidError(f"Cannot write in {folder}: {error.strerror}.") from None


def _written(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        return column.astype("category").map(pd.Timestamp.isoformat, na_action="ignore")
    if column.dtype.kind == "f":
        return _without_exponents(column)
    if column.dtype.kind in "bium":
        return column
    return _as_text(column.astype("str"))


def _without_exponents(numbers: pd.Series) -> pd.Series:
    """0.00005 for 5e-05, which people misread and some trading systems refuse."""
    sizes = numbers.abs()
    tiny = ((sizes > 0) & (sizes <= 1e-4)).to_numpy(bool, na_value=False)
    if not tiny.any():
        return numbers
    written = numbers.astype("str").to_numpy(object, copy=True)
    written[tiny] = [np.format_float_positional(number) for number in numbers[tiny].to_numpy()]
    return pd.Series(written, numbers.index, name=numbers.name)


def _as_text(text: pd.Series) -> pd.Series:
    return text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER), "'" + text)
