"""Tables in XML.

A row is an element such as `Point`. Its own fields keep their names (`position`), and it inherits those of the elements
around it under theirs (`Period.timeInterval.start`; the outermost is `document`). Attributes are fields, and namespaces
are dropped. A field that comes again is numbered (`Reason.code`, `Reason.2.code`). `Period.ordinal` counts the periods,
which tells whose rows belong together. The table's `part` is the name of the outermost element.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from domain.errors import FleetbidError
from warehouse.ingest.formats.cells import sparse_columns
from warehouse.ingest.formats.limits import MEGABYTE, refuse_wide
from warehouse.ingest.formats.table import Table

MAX_DEPTH = 32
MAX_ELEMENTS = 2_000_000  # a year of quarter-hourly prices has 110,000
MAX_NAME_LENGTH = 200
MAX_TABLE_BYTES = 500_000_000  # rows repeat what they inherit, so a small file could make a vast table
ROW_ELEMENTS = (
    "Point",
    *("AwardedEnergyBid", "AwardedEnergyOnlyOffer", "OnLineReserves", "RegDown", "OffLineNonSpin"),
    *("AwardedASOnlyOffer", "AwardedEnergyOffer", "AwardedPTPObligation", "AwardedCRR"),
)
"""The elements that are rows wherever they stand. In a document without any, the commonest record is."""

_CELL_BYTES = 32  # what an entry of a dict takes
_OPENING = re.compile(rb"\s*<(?!(?i:!doctype\s+html|html))[?!A-Za-z_]")
_SURELY_XML = re.compile(rb"\s*<(?:\?xml|!DOCTYPE|[^>]{0,1000}xmlns|\w{1,100}Document)")
_Fields = dict[str, str]


@dataclass(slots=True)
class _Element:
    tag: str
    line: int
    attributes: _Fields
    text: list[str] = field(default_factory=list)
    children: list["_Element"] = field(default_factory=list)


def xml_tables(name: str, content: bytes) -> list[Table]:
    """A table for each kind of row in UTF-8 text, or none if the text is no XML."""
    if not _OPENING.match(content):
        return []
    try:
        root = _parsed(name, content)
    except expat.ExpatError as error:
        if not _SURELY_XML.match(content):
            return []
        line = error.lineno + _leading_lines(content)
        raise FleetbidError(
            f"{name}, line {line}: the XML is broken or cut short ({expat.ErrorString(error.code)})."
        ) from None
    return _Flattener(name, root).tables()


def _leading_lines(content: bytes) -> int:
    return content.count(b"\n", 0, content.index(b"<"))


def _parsed(name: str, content: bytes) -> _Element:
    parser = expat.ParserCreate("utf-8")  # whatever the declaration says: the text has been converted
    parser.buffer_text = True
    opened, elements, above = [_Element("", 0, {})], 0, _leading_lines(content)

    def refusal(cause: str) -> FleetbidError:
        return FleetbidError(f"{name}, line {parser.CurrentLineNumber + above}: the XML {cause}.")

    def start(tag: str, attributes: _Fields) -> None:
        nonlocal elements
        elements += 1 + len(attributes)
        if len(opened) > MAX_DEPTH:
            raise refusal(f"is nested more than {MAX_DEPTH} deep")
        if elements > MAX_ELEMENTS:
            raise refusal(f"has more than {MAX_ELEMENTS:,} elements and attributes. Split it")
        if max(map(len, (tag, *attributes))) > MAX_NAME_LENGTH:
            raise refusal(f"has a name of more than {MAX_NAME_LENGTH} characters")
        own = {_local(label): value for label, value in attributes.items() if not label.startswith("xmlns")}
        element = _Element(_local(tag), parser.CurrentLineNumber + above, own)
        opened[-1].children.append(element)
        opened.append(element)

    def declaration(*_: object) -> None:
        raise refusal("has a DOCTYPE, which may declare entities, and is not read. Remove the declaration")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: opened.pop()
    parser.CharacterDataHandler = lambda text: opened[-1].text.append(text)
    parser.StartDoctypeDeclHandler = declaration
    parser.Parse(content.lstrip(), True)
    return opened[0].children[0]


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _descendants(element: _Element) -> Iterator[_Element]:
    waiting = [element]
    while waiting:
        yield (element := waiting.pop())
        waiting += element.children


def _row_tags(root: _Element) -> set[str]:
    """Of records that are equally common, the outermost if they repeat, and else the innermost."""
    elements = list(_descendants(root))
    if named := {element.tag for element in elements} & set(ROW_ELEMENTS):
        return named
    records = Counter(each.tag for each in elements if each.children or (each.attributes and not each.text))
    most = max(records.values(), default=0)
    commonest = [tag for tag, count in records.items() if count == most] or [root.tag]
    return {commonest[0 if most > 1 else -1]}


class _Flattener:
    def __init__(self, name: str, root: _Element) -> None:
        self.name, self.root, self.row_tags = name, root, _row_tags(root)
        self.holders: set[str] = set()
        """The tags of elements with rows inside. One of their kind without rows is no field either."""
        self.ordinals: Counter[str] = Counter()
        self.rows: dict[str, list[tuple[int, _Fields]]] = {}
        self.size = 0

    def tables(self) -> list[Table]:
        self._holds_rows(self.root)
        self._collect(self.root, {})
        return [self._table(tag, rows) for tag, rows in self.rows.items()]

    def _holds_rows(self, element: _Element) -> bool:
        if element.tag in self.row_tags:
            return True
        holds = sum(map(self._holds_rows, element.children)) > 0
        if holds:
            self.holders.add(element.tag)
        return holds

    def _collect(self, element: _Element, inherited: _Fields) -> None:
        is_row = element.tag in self.row_tags
        prefix = "" if is_row else "document." if element is self.root else f"{element.tag}."
        fields = dict(inherited)
        self._add_fields(element, prefix, fields)
        self._count(sum(map(len, (*fields, *fields.values()))) + _CELL_BYTES * len(fields))
        if is_row:
            self.rows.setdefault(element.tag, []).append((element.line, fields))
            return
        self.ordinals[element.tag] += 1
        fields[f"{prefix}ordinal"] = str(self.ordinals[element.tag])
        for child in element.children:
            if child.tag in self.row_tags or child.tag in self.holders:
                self._collect(child, fields)

    def _add_fields(self, element: _Element, prefix: str, fields: _Fields) -> None:
        fields |= {prefix + label: value for label, value in element.attributes.items()}
        if not element.children and prefix:
            fields[prefix[:-1]] = "".join(element.text).strip()
        refuse_wide(self.name, len(fields))
        seen: dict[str, int] = {}
        for child in element.children:
            # A row may have a field of its own name, as ERCOT's prices do.
            if not prefix or not (child.tag in self.holders or child.tag in self.row_tags):
                seen[child.tag] = count = seen.get(child.tag, 0) + 1
                self._add_fields(child, f"{prefix}{child.tag}." + f"{count}." * (count > 1), fields)

    def _table(self, tag: str, rows: list[tuple[int, _Fields]]) -> Table:
        names = list(dict.fromkeys(name for _, fields in rows for name in fields))
        refuse_wide(self.name, len(names))
        self._count(_CELL_BYTES * len(names) * len(rows))
        columns = sparse_columns([fields for _, fields in rows], names)
        lines = np.array([line for line, _ in rows], np.int64)
        return Table(self.name, names, columns, lines, self.root.tag, row_element=tag)

    def _count(self, size: int) -> None:
        self.size += size
        if self.size > MAX_TABLE_BYTES:
            raise FleetbidError(
                f"{self.name}: its table would take more than {MAX_TABLE_BYTES // MEGABYTE} MB. Split it."
            )
