"""Prints results as Markdown."""

from collections.abc import Iterable, Sequence


def table(header: str, rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is ready. `header` has a bar between its cells."""
    print(f"\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
