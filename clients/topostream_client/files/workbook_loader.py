"""The child process that loads a workbook: `python workbook_loader.py FOLDER [SHEET]`.

The workbook is its standard input. It writes the list of sheet names to `FOLDER/names`, and sheet
number i to `FOLDER/i`, as pickled lists of (row number, cell values). A workbook that cannot be
read ends it with status 1 and the reason on standard output.

It runs as a script and imports nothing of topostream's, so that it starts quickly.
"""

import pickle
import sys
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

_CELLS_AT_ONCE = 10_000


def main(folder: Path, wanted: str | None) -> None:
    sys.stdin.buffer.seek(0)
    with CalamineWorkbook.from_filelike(sys.stdin.buffer) as book:
        names = book.sheet_names
        (folder / "names").write_bytes(pickle.dumps(names))
        for index, name in enumerate(names):
            if wanted is None or name.lower() == wanted.lower():
                path = folder / str(index)
                # First, so that the parent can tell which sheet was too large.
                path.touch()
                _write_rows(book.get_sheet_by_name(name), path)


def _write_rows(sheet: CalamineSheet, path: Path) -> None:
    if not sheet.height:
        return
    numbered = enumerate(sheet.iter_rows(), 1)
    rows = ((number, row) for number, row in numbered if row.count("") < len(row))
    with path.open("wb") as out:
        while some := list(islice(rows, max(1, _CELLS_AT_ONCE // sheet.width))):
            pickle.dump(some, out)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None)
    except (CalamineError, OSError) as error:
        sys.stdout.buffer.write(str(error)[:500].encode(errors="replace"))
        sys.exit(1)
