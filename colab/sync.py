"""Runs the notebooks, and stores them with small outputs.

    python colab/sync.py            # those whose code has changed since their outputs were made
    python colab/sync.py NAME...    # these
    python colab/sync.py --all      # all of them, as after a change to the library

It also copies first_cell.py into each notebook's first code cell. A notebook opened in Colab has no
neighbouring files, so each must carry that cell itself.
"""

import argparse
import base64
import copy
import hashlib
import io
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

FOLDER = Path(__file__).resolve().parent
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def code_cells(notebook: dict) -> list[dict]:
    """The first of these is the set-up cell."""
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def digest(notebook: dict) -> str:
    """A hash of the code that makes the outputs. Text and the set-up cell do not change it."""
    sources = [cell["source"] for cell in code_cells(notebook)[1:]]
    return hashlib.sha256(json.dumps(sources).encode()).hexdigest()


def is_current(notebook: dict) -> bool:
    """Whether the stored outputs were made by the present code."""
    return notebook["metadata"].get("outputs_of") == digest(notebook)


def tidied(notebook: dict) -> dict:
    """The notebook with the present set-up cell, and with nothing that an editor left in it."""
    notebook = copy.deepcopy(notebook)
    for number, cell in enumerate(notebook["cells"]):
        cell.update(id=f"cell-{number}", metadata={})
    first, *others = code_cells(notebook)
    source = (FOLDER / "first_cell.py").read_text(encoding="utf-8").rstrip("\n")
    first.update(source=source, metadata={"cellView": "form"}, outputs=[])
    for number, cell in enumerate([first, *others]):
        cell["execution_count"] = number + 1
    made = notebook["metadata"].get("outputs_of")
    notebook["metadata"] = {
        "kernelspec": KERNEL,
        "language_info": {"name": "python"},
        "outputs_of": made,
    }
    return nbformat.from_dict(notebook)


def compressed(png: str) -> dict[str, str]:
    """A figure as a PNG of 128 colours or, if it is mostly photographs, as a smaller JPEG."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    palette, jpeg = io.BytesIO(), io.BytesIO()
    # An octree keeps the colours of thin lines, but has too few greys for a photograph.
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(palette, "PNG", optimize=True)
    picture.save(jpeg, "JPEG", quality=75, optimize=True)
    commonest = sorted(picture.convert("L").histogram())[-8:]
    is_drawing = sum(commonest) > 0.75 * picture.width * picture.height
    kind, file = ("png", palette) if is_drawing else ("jpeg", jpeg)
    return {f"image/{kind}": base64.b64encode(file.getvalue()).decode()}


def stored(outputs: list[dict]) -> list[dict]:
    """A cell's printed text and figures. Warnings go to the terminal, and not into the file."""
    kept = []
    for output in outputs:
        if output.get("name") == "stderr":
            print(output["text"], end="", file=sys.stderr)
        elif output["output_type"] == "stream":
            kept.append(output)
        elif "image/png" in output["data"]:
            figure = compressed(output["data"]["image/png"])
            kept.append(nbformat.v4.new_output("display_data", figure))
        else:
            kept.append(nbformat.v4.new_output("display_data", output["data"]))
    return kept


def run(notebook: dict) -> None:
    """Runs every cell with its defaults, on a CPU and in an empty folder."""
    own = {"FRAME_JAX_SOURCE": str(FOLDER.parent), "FRAME_JAX_QUICK": "0"}
    environment = os.environ | own | {"JAX_PLATFORMS": "cpu", "TQDM_DISABLE": "1"}
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(notebook, timeout=None, coalesce_streams=True)
        client.execute(cwd=folder, env=environment)
    for cell in code_cells(notebook):
        cell["outputs"] = stored(cell["outputs"])
    notebook["metadata"]["outputs_of"] = digest(notebook)


def main() -> None:
    """Rewrites every notebook."""
    paths = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}
    parser = argparse.ArgumentParser(usage=argparse.SUPPRESS, description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(paths))
    parser.add_argument("--all", action="store_true", help="run every notebook")
    flags = parser.parse_args()
    if unknown := set(flags.names) - set(paths):
        parser.error(f"there is no notebook {min(unknown)}; choose from {', '.join(paths)}.")
    for name, path in paths.items():
        notebook, start = tidied(nbformat.read(path, 4)), time.monotonic()
        if flags.all or (name in flags.names if flags.names else not is_current(notebook)):
            run(notebook)
            print(f"{name} ran in {time.monotonic() - start:.0f} s.", flush=True)
        nbformat.write(tidied(notebook), path)


if __name__ == "__main__":
    main()
