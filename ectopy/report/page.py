"""Self-contained HTML pages. Whatever a template is given is escaped."""

import base64
import io
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import jinja2
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from ectopy import __version__
from ectopy.files import PathLike, atomic_output, check_output, staged_folder
from ectopy.origins import LVOT, RVOT

SIDE_COLOURS = {LVOT: "#c2410c", RVOT: "#1d5fb4"}  # warm and cold, as in Doste's Figure 7
INK = "#1c2430"
MUTED = "#667085"
REPORT, RESULTS = "report.html", "results.json"


def new_figure(width: float = 10, height: float = 4) -> Figure:
    """A figure of that size in inches, which needs neither pyplot nor a display."""
    return Figure(figsize=(width, height), layout="constrained")


def plain(text: object) -> str:
    """Users' text as matplotlib must be given it, so that `$` starts no formula."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    return printable.replace("$", r"\$")


def inline(figure: Figure, alt: str, kind: Literal["svg", "png"] = "svg") -> Markup:
    """An <img> that holds the figure. Choose "png" for pictures and for many thousand marks."""
    buffer = io.BytesIO()
    # The browser sets an SVG's text, so it shows scripts that matplotlib's font lacks.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "ectopy"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support .* natively")
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    media = "svg+xml" if kind == "svg" else kind
    content = base64.b64encode(buffer.getvalue()).decode()
    return Markup('<img alt="{}" src="data:image/{};base64,{}">').format(alt, media, content)


def number(value: float | None, digits: int = 2) -> str:
    """A figure for a table; a dash where there is none."""
    return "–" if value is None or value != value else f"{value:.{digits}f}"


def interval(bounds: Sequence[float] | None) -> str:
    """An interval for a table; nothing where there is none."""
    return f"{bounds[0]:.2f} to {bounds[1]:.2f}" if bounds else ""


def render(template: str, title: str, **context: Any) -> str:
    """A template of ectopy/report/templates, which extends base.html, filled in."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ectopy.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, interval=interval)
    return environment.get_template(template).render(title=title, version=__version__, **context)


def write_page(path: PathLike, html: str, force: bool = False) -> None:
    """Write a page whole or not at all."""
    with atomic_output(path, force) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="replace")


def check_results(folder: PathLike, force: bool) -> None:
    """Refuse, before any work, a folder in which either file cannot be written."""
    for name in (REPORT, RESULTS):
        check_output(Path(folder, name), force)


def write_results(folder: PathLike, results: dict[str, Any], html: str, force: bool) -> None:
    """Write both files, or neither."""
    with staged_folder(folder, force) as stage:
        (stage / RESULTS).write_text(json.dumps(results, allow_nan=False) + "\n", encoding="utf-8")
        write_page(stage / REPORT, html)
