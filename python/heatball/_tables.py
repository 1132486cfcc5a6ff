"""Formats rows as text for a terminal and as HTML for a notebook. Both escape the text that came from the user's data."""

import html
from collections.abc import Mapping, Sequence

# The maximum number of characters in a cell. Longer text is truncated, as in pandas.
MAX_CELL_WIDTH = 60

Rows = Sequence[Mapping[str, object]]


def _visible(text: str) -> str:
    """Escapes the characters that are not printable, such as controls and those that reverse the text's direction."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    text = "" if value is None else _visible(str(value)[: MAX_CELL_WIDTH + 1])
    return text if len(text) <= MAX_CELL_WIDTH else text[: MAX_CELL_WIDTH - 1] + "…"


def _grid(rows: Rows) -> list[list[str]]:
    """The header and the cells, without columns that are empty or nested."""
    names = [name for name in rows[0] if any(row[name] is not None and not isinstance(row[name], list) for row in rows)]
    return [list(map(_cell, names)), *([_cell(row[name]) for name in names] for row in rows)]


def as_text(heading: str, tables: Sequence[Rows]) -> str:
    blocks = [_visible(heading)]
    for grid in map(_grid, filter(None, tables)):
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        blocks.append("\n".join("  ".join(map(str.rjust, line, widths)) for line in grid))
    return "\n\n".join(blocks)


def as_html(heading: str, tables: Sequence[Rows]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    blocks = [f"<p>{html.escape(_visible(heading))}</p>"]
    for header, *body in map(_grid, filter(None, tables)):
        blocks.append(
            f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in body)}</tbody></table>"
        )
    # The classes keep MathJax from reading dollar signs as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
