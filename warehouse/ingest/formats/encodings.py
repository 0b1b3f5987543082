"""Text in any encoding, as UTF-8."""

import codecs
import re

import numpy as np
import pyarrow as pa

from domain.errors import FleetbidError

WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE_BYTES = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = "[\udc80-\udcff]"  # how surrogateescape marks a byte that is no UTF-8


def as_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text, empty for a binary file, and its encoding if that had to be guessed."""
    head = content[:1000]
    wide = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not wide and abs(odd - even) > len(head) // 3:
        wide = "utf-16-le" if odd > even else "utf-16-be"
    try:
        content = (content.decode(wide).encode() if wide else content).removeprefix(codecs.BOM_UTF8)
        # Text may be padded with some NULs, but has no other unprintable codes.
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]|\0{100}", content[:1000])) > 3:
            return b"", ""
        if _is_utf8(content):
            return content, ""
        if encoding:
            return content.decode(encoding).encode(), ""
    except UnicodeError:
        raise FleetbidError(f"{name}: the text is not valid {wide or encoding}. Save it as UTF-8.") from None
    guess = _code_page(content[:_SAMPLE_BYTES])
    if guess != WESTERN:
        return content.decode(guess, "replace").encode(), guess
    # Byte by byte, since files that were joined or edited hold both.
    text = content.decode("utf-8", "surrogateescape")
    return re.sub(_STRAY_BYTE, lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(guess, "replace"), text).encode(), guess


def _is_utf8(content: bytes) -> bool:
    """Checked in place: decoding would copy the file."""
    offsets = pa.py_buffer(np.array([0, len(content)], np.int64))
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(content)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _code_page(sample: bytes) -> str:
    """Western text has a few accents among plain letters, too few for a detector. Other scripts come in runs."""
    lines = [line for line in sample.splitlines() if re.search(rb"[\x80-\xff]{4}|(?:[\x80-\xff][!-~]){4}", line)]
    if not any(re.search(_STRAY_BYTE, line.decode("utf-8", "surrogateescape")) for line in lines):
        return WESTERN
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x80-\xff][\x40-\xff]*", b" ".join(lines))
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else WESTERN
