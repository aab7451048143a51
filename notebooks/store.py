"""Runs notebooks and stores their outputs, small and without anything of this machine.

python notebooks/store.py [NOTEBOOK ...]
"""

import io
import os
import sys
import tempfile
from base64 import b64decode, b64encode
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

COLOURS = 96


def store(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=resources).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Standard error holds only progress, which depends on the machine.
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
            for data in (each.data for each in cell.outputs if "image/png" in each.get("data", {})):
                data["image/png"] = smaller(data["image/png"])
    nbformat.write(notebook, path)


def smaller(png: str) -> str:
    image, packed = Image.open(io.BytesIO(b64decode(png))).convert("RGB"), io.BytesIO()
    few = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few.save(packed, "png", optimize=True)
    return b64encode(packed.getvalue()).decode()


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # any but the notebook's own would store no plots
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        store(Path(name))
