"""Copies first_cell.py into each notebook's first code cell, and clears what a run left there.

A notebook opened in Colab has no neighbouring files, so each must carry that cell itself.
"""

import json
from pathlib import Path

FOLDER = Path(__file__).parent


def synced(path: Path) -> str:
    """The text of a notebook as it is to be stored."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    for cell in cells:
        cell.update(execution_count=None, outputs=[], metadata={})
    first = (FOLDER / "first_cell.py").read_text(encoding="utf-8").rstrip("\n")
    cells[0].update(source=first.splitlines(keepends=True), metadata={"cellView": "form"})
    return json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True) + "\n"


if __name__ == "__main__":
    for each in FOLDER.glob("*.ipynb"):
        each.write_text(synced(each), encoding="utf-8")
