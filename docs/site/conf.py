"""The manual as a site: `make docs`.

The pages are written to be read in the repository. The site keeps its layout, so that every link
holds in both, and adds the contents and the examples' source.
"""

import json
import re
from pathlib import Path

from sphinx.application import Sphinx

import ectopy

ROOT = Path(__file__).parents[2]
CONTENTS = {
    "Guides": ["guide-clinical", "guide-learning", "guide-simulation", "examples", "validation"],
    "Patients' ECGs": ["recordings", "beats", "predict", "review", "locate", "patients"],
    "Learning": ["model", "baselines", "study", "dataset"],
    "Simulating": ["study-file", "own-hearts", "protocols", "clusters", "performance"],
    "Methods": ["hearts", "population", "solver"],
    "Reference": ["commands", "api", "traits", "glossary", "CHANGELOG", "CONTRIBUTING"],
}

project, release = "ectopy", ectopy.__version__
extensions = ["myst_parser"]
root_doc, include_patterns = "README", ["*.md", "docs/*.md"]
myst_heading_anchors = 4
html_theme, html_title = "furo", f"ectopy {release}"
html_copy_source = html_show_copyright = False


def contents(pages: set[str]) -> str:
    """The sidebar. A page that it leaves out fails the strict build."""
    by_name, text = {Path(page).name: page for page in pages}, ""
    for caption, names in CONTENTS.items():
        entries = "\n".join(by_name[name] for name in names if name in by_name)
        text += f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{entries}\n```\n"
    return text


def with_sources(page: str) -> str:
    """The gallery, with each example's code folded under it."""
    sections = re.split(r"^(?=## )", page, flags=re.M)
    for number, section in enumerate(sections):
        for name in re.findall(r"\]\(\.\./examples/([^)]+)\)", section):
            code, language = (ROOT / "examples" / name).read_text("utf-8"), name.split(".")[-1]
            if language == "ipynb":
                cells = (c["source"] for c in json.loads(code)["cells"] if c["cell_type"] == "code")
                code, language = "\n\n".join(map("".join, cells)), "ipython3"
            block = f"```{language}\n{code.strip()}\n```"
            sections[number] += f"\n<details><summary>{name}</summary>\n\n{block}\n\n</details>\n\n"
    return "".join(sections)


def _complete(app: Sphinx, name: str, source: list[str]) -> None:
    if name == root_doc:
        source[0] += contents(app.env.found_docs)
    elif name == "docs/examples":
        source[0] = with_sources(source[0])


def _front_page(app: Sphinx, error: Exception | None) -> None:
    if not error:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("build-finished", _front_page)
