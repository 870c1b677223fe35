"""Write tutorial.ipynb from tutorial.md: python docs/build_notebook.py"""

import json
import re
from pathlib import Path

DOCS = Path(__file__).parent


def notebook_text() -> str:
    pieces = re.split(
        r"```python\n(.*?)```\n", (DOCS / "tutorial.md").read_text("utf-8"), flags=re.DOTALL
    )
    cells = []
    for k, piece in enumerate(pieces):
        kind = (
            {"cell_type": "code", "execution_count": None, "outputs": []}
            if k % 2
            else {"cell_type": "markdown"}
        )
        if piece.strip():
            cells.append(
                {
                    **kind,
                    "id": f"cell-{k}",
                    "metadata": {},
                    "source": piece.strip().splitlines(keepends=True),
                }
            )
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {
        "cells": cells,
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    (DOCS / "tutorial.ipynb").write_text(notebook_text(), "utf-8")
