"""From a file's bytes to its tables. The format is told by content, never by name."""

import gzip
import io
import lzma
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from domain.errors import FleetbidError
from domain.settings.ingest import IngestSettings
from warehouse.ingest.formats.delimited import IsHeader, text_table
from warehouse.ingest.formats.documents import json_tables
from warehouse.ingest.formats.encodings import as_utf8
from warehouse.ingest.formats.limits import MEGABYTE, Allowance, refuse_long_rows, too_large
from warehouse.ingest.formats.markup import xml_tables
from warehouse.ingest.formats.parquet import parquet_table
from warehouse.ingest.formats.table import Table
from warehouse.ingest.formats.workbooks import workbook_tables

MAX_NESTING = 4
MAX_MEMBERS = 100_000
NO_TABLES = "it is empty, or holds no CSV, JSON, XML, workbook or Parquet."
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[]\[{"\d]|[\[{]\s*$)')
_JSON_BELOW_TEXT = re.compile(rb'(?:[^\n]{0,200}\n){1,5}?\s*\[?\s*\{\s*"[^"]*"\s*:')
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError, ValueError)


def file_bytes(path: Path, settings: IngestSettings) -> bytes:
    limit = settings.max_megabytes * MEGABYTE
    try:
        status = path.stat()
        with path.open("rb") as file:
            # A pipe has no size, so it is read up to the limit.
            content = b"" if status.st_size > limit else file.read(-1 if stat.S_ISREG(status.st_mode) else limit + 1)
    except OSError as error:
        raise FleetbidError(f"Cannot read {path}: {error.strerror}.") from None
    if max(status.st_size, len(content)) > limit:
        raise too_large(str(path), settings)
    return content


def is_clutter(path: PurePosixPath | Path) -> bool:
    """What operating systems and spreadsheets leave beside files."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def tables(name: str, content: bytes, settings: IngestSettings, is_header: IsHeader) -> Iterator[Table]:
    """Every table in a file, in order. `is_header` tells the header from any title above it."""
    try:
        for table in _Unpacker(settings, is_header, Allowance(settings)).tables(name, content, 0):
            refuse_long_rows(table)
            table.settings = settings
            yield table
    except MemoryError:
        raise FleetbidError(f"{name}: it is too large for the memory that is free. Split it.") from None


@dataclass
class _Unpacker:
    """Keeps count across the archives within one file."""

    settings: IngestSettings
    is_header: IsHeader
    allowance: Allowance
    members: int = 0

    def tables(self, name: str, content: bytes, depth: int) -> Iterator[Table]:
        if depth > MAX_NESTING:
            raise FleetbidError(f"{name}: archives are nested more than {MAX_NESTING} deep. Unpack it first.")
        if content.startswith(b"\x1f\x8b"):
            yield from self.tables(name, self._gunzipped(name, content), depth + 1)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zipped(name, content, depth)
        elif content.startswith(b"PAR1"):
            yield parquet_table(name, content, self.allowance)
        elif content.startswith(_OLD_WORKBOOK):
            yield from workbook_tables(name, content, {}, self.allowance, self.is_header)
        else:
            yield from self._text(name, content)

    def _gunzipped(self, name: str, content: bytes) -> bytes:
        declared, packed, size = int.from_bytes(content[-4:], "little"), io.BytesIO(content), 0
        try:
            # Measured first and kept only then, so that a small file cannot fill the memory.
            with gzip.open(packed) as stream:
                while block := stream.read(MEGABYTE):
                    self.allowance.spend(name, len(block))
                    size += len(block)
                    # A file cut short declares nonsense, so its size is believed once the ratio so far agrees.
                    if min(declared, size * len(content) / packed.tell()) > self.settings.max_megabytes * MEGABYTE:
                        raise too_large(name, self.settings)
            return gzip.decompress(content)
        except _DAMAGE as error:
            raise FleetbidError(f"{name}: the gzip file is damaged or cut short ({error}).") from None

    def _zipped(self, name: str, content: bytes, depth: int) -> Iterator[Table]:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            self.allowance.spend(name, sum(member.file_size for member in members))
            self.members += len(members)
            if self.members > MAX_MEMBERS:
                raise FleetbidError(f"{name}: it holds more than {MAX_MEMBERS:,} files. Split it.")
            if any(member.flag_bits & 1 for member in members):
                raise FleetbidError(f"{name}: the archive is locked with a password. Unpack it first.")
        except _DAMAGE as error:
            raise _damaged_zip(name, error) from None
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
            parts = {member.filename: _unzipped(name, archive, member) for member in members}
            yield from workbook_tables(name, content, parts, self.allowance, self.is_header)
            return
        for member in members:
            if member.is_dir() or is_clutter(PurePosixPath(member.filename)):
                continue
            yield from self.tables(f"{name}/{member.filename}", _unzipped(name, archive, member), depth + 1)

    def _text(self, name: str, content: bytes) -> list[Table]:
        content, guessed_encoding = as_utf8(name, content, self.settings.encoding)
        if not re.search(rb"[^\s\0]", content):
            return []
        is_json = _JSON.match(content) or _JSON_BELOW_TEXT.match(content[:2000])
        found = json_tables(name, content) if is_json else xml_tables(name, content)
        found = found or [text_table(name, content, self.is_header)]
        for table in found:
            table.guessed_encoding = guessed_encoding
        return found


def _unzipped(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    except _DAMAGE as error:
        raise _damaged_zip(name, error) from None


def _damaged_zip(name: str, error: Exception) -> FleetbidError:
    return FleetbidError(f"{name}: the zip file is damaged or cut short ({error}).")
