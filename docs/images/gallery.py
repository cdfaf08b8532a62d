"""Run the examples, and keep their pictures in this folder."""

import base64
import contextlib
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
import numpy as np
from PIL import Image, ImageOps

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
PICTURES = {
    "one_beat.py": ["ecg.png"],
    "electrograms.py": ["electrograms.png", "repolarisation.png"],
}
NOTEBOOK = "own_classifier.ipynb"


def keep(pictures: list[bytes], example: str) -> None:
    """One above the other, small and in 256 colours, which keeps the repository small."""
    parts = [Image.open(io.BytesIO(picture)).convert("RGB") for picture in pictures]
    image = Image.fromarray(np.vstack([ImageOps.contain(part, (850, 5000)) for part in parts]))
    name = Path(example).stem.replace("_", "-")
    image = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    image.save(HERE / f"example-{name}.png", optimize=True)


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for script in sorted(EXAMPLES.glob("*.py")):
        subprocess.run([sys.executable, script], check=True)
        names = PICTURES.get(script.name, [f"{script.stem.replace('_', '-')}.png"])
        keep([Path(name).read_bytes() for name in names], script.name)
    notebook = nbclient.execute(nbformat.read(EXAMPLES / NOTEBOOK, 4))
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    keep([base64.b64decode(d["image/png"]) for d in shown if "image/png" in d], NOTEBOOK)
