"""Plain-text tables."""

from collections.abc import Iterable, Mapping, Sequence

from qecd.arrays import Values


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


def format_series(columns: Mapping[str, Values], *, most_rows: int | None = 12) -> str:
    """Tabulate arrays of numbers side by side, leaving out the middle of a long series."""
    count = len(next(iter(columns.values())))

    def rows(positions: range) -> list[list[str]]:
        return [[f"{column[k]:.6g}" for column in columns.values()] for k in positions]

    if most_rows is None or count <= most_rows:
        return format_table(list(columns), rows(range(count)))
    half = most_rows // 2
    body = [*rows(range(half)), ["..."] * len(columns), *rows(range(count - half, count))]
    return format_table(list(columns), body)
