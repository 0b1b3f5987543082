"""The README and the docs, taken apart."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = ROOT / "docs" / "example.md"
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, *languages):
    return [body for language, body in _FENCE.findall(page.read_text(encoding="utf-8")) if language in languages]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def command_lines(page):
    """The arguments of each `fleetbid` command in the page's code blocks."""
    text = "".join(blocks(page, "sh", "console", "text", "")).replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in re.findall(r"^(?:\$ )?fleetbid (.*)", text, re.MULTILINE)]
