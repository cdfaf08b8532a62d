"""Self-contained HTML pages. Whatever a template is given is escaped."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal

import jinja2
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from ectopy import __version__
from ectopy.files import PathLike, atomic_output
from ectopy.origins import LVOT, RVOT

SIDE_COLOURS: dict[str, str] = {LVOT: "#c2410c", RVOT: "#1d5fb4"}  # as in Doste's Figure 7
INK = "#1c2430"
MUTED = "#667085"
REPORT = "report.html"
_DRAWING = threading.RLock()  # matplotlib's settings are the whole process's


def new_figure(width: float = 10, height: float = 4) -> Figure:
    """A figure of that size in inches, which needs neither pyplot nor a display."""
    return Figure(figsize=(width, height), layout="constrained")


def plain(text: object) -> str:
    """Users' text as matplotlib must be given it, so that `$` starts no formula."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    return printable.replace("$", r"\$")


def picture(figure: Figure, kind: str, dpi: int = 130) -> bytes:
    """A figure as a file's content, of a `kind` such as "png"; the same figure gives the same."""
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with drawing():
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    return buffer.getvalue()


@contextmanager
def drawing() -> Iterator[None]:
    """Settings under which text stays text, so a browser shows scripts that our font lacks."""
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "ectopy", "pdf.fonttype": 42}
    with _DRAWING, rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support .* natively")
        yield


def inline(
    figure: Figure, alt: str, kind: Literal["svg", "png", "jpeg"] = "svg", dpi: int = 130
) -> Markup:
    """An <img> that holds the figure. Choose "png" for pictures and for many thousand marks."""
    media = "svg+xml" if kind == "svg" else kind
    content = base64.b64encode(picture(figure, kind, dpi)).decode()
    return Markup('<img alt="{}" src="data:image/{};base64,{}">').format(alt, media, content)


def number(value: float | None, digits: int = 2) -> str:
    """A figure for a table; a dash where there is none."""
    return "–" if value is None or value != value else f"{value:.{digits}f}"


def interval(bounds: Sequence[float] | None) -> str:
    """An interval for a table; nothing where there is none."""
    return f"{bounds[0]:.2f} to {bounds[1]:.2f}" if bounds else ""


def render(template: str, title: str, **context: Any) -> str:
    """A template of ectopy/report/templates, which extends base.html, filled in."""
    return _templates().get_template(template).render(title=title, version=__version__, **context)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ectopy.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, interval=interval)
    return environment


def write_page(path: PathLike, html: str, force: bool = False) -> None:
    """Write a page whole or not at all."""
    with atomic_output(path, force) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="replace")
