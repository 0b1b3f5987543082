import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import PAGES, name_of, prose


def anchors(page):
    """As GitHub makes them from headings: a repeated one is numbered."""
    headings = re.findall(r"^#+ +(.*?) *$", prose(page), re.MULTILINE)
    texts = (re.sub(r"\]\([^)]*\)", "", heading).lower() for heading in headings)
    counts = Counter(re.sub(r"[^\w\- ]", "", text).replace(" ", "-") for text in texts)
    return {f"{slug}-{number}" if number else slug for slug, count in counts.items() for number in range(count)}


def broken_links(page):
    broken = []
    for link in re.findall(r'\]\(([^)\s]+)(?: "[^"]*")?\)', re.sub(r"`[^`\n]*`", "", prose(page))):
        parts = urlsplit(link)
        if parts.scheme:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        if not target.exists() or (parts.fragment and target.suffix == ".md" and parts.fragment not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# Is `it` on?\n## Twice\n## Twice\n```sh\n# comment\n```\n"
        "[a](#is-it-on) [b](a.md#twice-1) [c](https://example.org/x) `[d](code)` V[t](d, x)\n"
        "[e](#comment) [f](a.md#twice-2) ![g](gone.png)\n"
    )
    assert broken_links(page) == ["#comment", "a.md#twice-2", "gone.png"]
