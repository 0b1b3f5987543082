"""The schema page of the docs: `python -m warehouse.db.schema_page > docs/schema.md`."""

from warehouse.db import schema
from warehouse.db.declare import StoredTable, View

_INTRODUCTION = """# Schema

Format {version} of `fleetbid.duckdb`. Start from the views; the tables keep every version behind them.
[The warehouse](warehouse.md) explains `known_at` and has example queries. The same descriptions are in the file, as
comments. This page is made by `python -m warehouse.db.schema_page > docs/schema.md`.
"""


def schema_page() -> str:
    parts = [_INTRODUCTION.format(version=schema.format_version())]
    for title, relations in (("Views", schema.VIEWS), ("Tables", schema.TABLES)):
        parts.append(f"## {title}\n\n{', '.join(f'[`{r.name}`](#{r.name})' for r in relations)}\n")
        parts += [_section(relation) for relation in relations]
    return "\n".join(parts)


def _section(relation: StoredTable | View) -> str:
    rows = [(f"`{c.name}`", c.type, c.shown_unit, c.meaning.replace("|", r"\|")) for c in relation.columns]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return (
        f"### {relation.name}\n\n{relation.meaning}\n\n| Column | Type | Unit | Meaning |\n|---|---|---|---|\n{table}"
    )


if __name__ == "__main__":
    print(schema_page(), end="")
