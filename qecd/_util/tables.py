"""Tables, for terminals and for notebooks."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qecd._util.arrays import Values


def format_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 0) -> str:
    """Align the cells in columns: the first ``left`` to the left, the rest to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def duration(seconds: float) -> str:
    """Put a length of time into words."""
    return f"{seconds:.2g} seconds" if seconds < 90 else f"{seconds / 60:,.1f} minutes"


def html_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    left: int = 0,
    caption: str = "",
    note: str = "",
) -> str:
    """Return what :func:`format_table` does as HTML. Every piece of text is escaped."""

    def line(tag: str, cells: Sequence[str]) -> str:
        # A browser would break a number such as 1e-05 at its hyphen.
        sides = ["left"] * left + ["right; white-space: nowrap"] * len(cells)
        pieces = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=False)
        )
        return f"<tr>{''.join(pieces)}</tr>"

    title = f'<caption style="caption-side: top; text-align: left">{_escaped(caption)}</caption>'
    body = "".join(line("td", row) for row in rows)
    table = f"{title if caption else ''}<thead>{line('th', header)}</thead><tbody>{body}</tbody>"
    after = f"<p>{_escaped(note)}</p>" if note else ""
    # The classes keep a notebook from reading dollar signs as the start of a formula.
    return f'<div class="qecd tex2jax_ignore mathjax_ignore"><table>{table}</table>{after}</div>'


def series_cells(
    columns: Mapping[str, Values], most_rows: int | None = 12
) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows for arrays side by side, without the middle of long ones."""
    count = len(next(iter(columns.values())))

    def cell(name: str, value: Any) -> str:  # times may lie close together, and far from 0
        return value if isinstance(value, str) else f"{value:.{12 if name == 't' else 6}g}"

    def rows(positions: range) -> list[list[str]]:
        return [[cell(name, column[k]) for name, column in columns.items()] for k in positions]

    if most_rows is None or count <= most_rows:
        return list(columns), rows(range(count))
    half = most_rows // 2
    return list(columns), [
        *rows(range(half)),
        ["..."] * len(columns),
        *rows(range(count - half, count)),
    ]


def _escaped(text: str) -> str:
    return html.escape(text).replace("\n", "<br>")
