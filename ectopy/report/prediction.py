"""The report of `predict`: one recording's page, or a cohort's index with a page for each."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import quote

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ectopy.ecg.corrections import Correction
from ectopy.errors import InputError, OutputError
from ectopy.files import PathLike, atomic_output, check_output, staged_folder
from ectopy.ml.prediction import Prediction
from ectopy.report.chart import origin_map, views_figure
from ectopy.report.page import INK, MUTED, drawing, picture, render, write_page
from ectopy.report.sheet import COLOURS, DISCLAIMER, MARGIN_MM, Pen, Sheet, sheet_of
from ectopy.report.summary import totals

KINDS = {".html": "html", ".htm": "html", "": "html", ".pdf": "pdf", ".png": "png", ".svg": "svg"}
DPI = 200
INDEX_LINES = 55  # on a sheet


class Failure(NamedTuple):
    """A file that could not be used."""

    file: str
    message: str

    @property
    def cause(self) -> str:
        """The message without the file's name."""
        return self.message.removeprefix(f"{self.file}: ")


def write_prediction_report(
    predictions: Prediction | Iterable[Prediction], path: PathLike, *, force: bool = False
) -> None:
    """Write the report on one recording, or on several.

    Args:
        predictions: What `predict` gave.
        path: Its suffix chooses HTML, PDF, PNG or SVG. For several recordings, HTML is an index
            with a folder of pages beside it, and a PDF has an index and a sheet for each.
        force: Whether to overwrite.
    """
    kind = check_report(path, 1, force)
    predictions = [predictions] if isinstance(predictions, Prediction) else predictions
    write_report([page_of(one, None, kind) for one in predictions], path, force)


def check_report(path: PathLike, recordings: int, force: bool) -> str:
    """Refuse, before any work, a report that cannot be written. Returns its kind, such as "pdf"."""
    path = check_output(path, force)
    if not (kind := KINDS.get(path.suffix.lower())):
        raise OutputError(f"{path}: a report's name ends in .html, .pdf, .png or .svg")
    if recordings > 1 and kind in ("png", "svg"):
        raise OutputError(f"{path}: a picture holds one recording; for several, use .html or .pdf")
    for page in _page_paths(path, recordings) if recordings > 1 and kind == "html" else []:
        check_output(page, force)
    return kind


def page_of(found: Prediction, correction: Correction | None, kind: str) -> Sheet:
    """A recording's sheet, with what is slow to draw for a report of that kind already drawn."""
    sheet = sheet_of(found, correction)
    if kind == "html":
        _ = sheet.html
    return sheet


def report_bytes(sheet: Sheet, kind: str) -> bytes:
    """One recording's report as a file's content."""
    if kind == "html":
        return sheet.html.encode(errors="backslashreplace")
    return picture(sheet.figure(), kind, DPI)


def heart_picture(found: Prediction) -> bytes | None:
    """The report's three views of the heart as a small PNG; None if the answer has no position."""
    origin = origin_map(found)
    return picture(views_figure(origin, (5.7, 1.98)), "png", 140) if origin else None


def write_report(pages: Sequence[Sheet | Failure], path: PathLike, force: bool) -> None:
    """Write the report on recordings, in their order."""
    if not pages:
        raise InputError("a report needs at least one prediction")
    kind = check_report(path, len(pages), force)
    with atomic_output(path, force) as temporary:
        if len(pages) == 1 and isinstance(pages[0], Sheet):
            temporary.write_bytes(report_bytes(pages[0], kind))
        elif kind == "pdf":
            _write_book(pages, temporary)
        else:
            temporary.write_bytes(_index(pages, Path(path)).encode(errors="backslashreplace"))
            _write_pages(pages, _page_paths(Path(path), len(pages)), force)


def _page_paths(index: Path, count: int) -> list[Path]:
    return [index.with_name(f"{index.stem}-pages") / f"{k + 1}.html" for k in range(count)]


def _labels(pages: Sequence[Sheet | Failure]) -> list[str]:
    """Each file under its name alone, unless another has the same."""
    names = [PurePosixPath(page.file).name for page in pages]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else page.file for name, page in zip(names, pages, strict=True)
    ]


def _totals(pages: Sequence[Sheet | Failure]) -> str:
    return totals(p.summary.side if isinstance(p, Sheet) else "unreadable" for p in pages) + "."


def _index(pages: Sequence[Sheet | Failure], path: Path) -> str:
    places = (f"{one.parent.name}/{one.name}" for one in _page_paths(path, len(pages)))
    links = [quote(place, errors="surrogateescape") for place in places]
    rows = zip(pages, _labels(pages), links, strict=True)
    return render("cohort.html", f"{len(pages)} recordings", rows=rows, totals=_totals(pages))


def _write_pages(pages: Sequence[Sheet | Failure], paths: list[Path], force: bool) -> None:
    folder = paths[0].parent
    sheets = {path: p for path, p in zip(paths, pages, strict=True) if isinstance(p, Sheet)}
    with staged_folder(folder, force) as stage:
        for path, sheet in sheets.items():
            write_page(stage / path.name, sheet.html)
    for old in set(folder.glob("*.html")) - sheets.keys() if force else ():
        # An earlier cohort's pages would travel on with this one's, unseen.
        if re.fullmatch(r"\d+", old.stem) and DISCLAIMER[:39].encode() in old.read_bytes():
            old.unlink()


def _write_book(pages: Sequence[Sheet | Failure], path: Path) -> None:
    with drawing(), PdfPages(path, metadata={"CreationDate": None}) as book:
        for figure in _index_sheets(pages):
            book.savefig(figure)
        for page in pages:
            if isinstance(page, Sheet):
                book.savefig(page.figure(), dpi=150)


def _index_sheets(pages: Sequence[Sheet | Failure]) -> Iterator[Figure]:
    lines, number = list(zip(pages, _labels(pages), strict=True)), -(-len(pages) // INDEX_LINES)
    for start in range(0, len(lines), INDEX_LINES):
        pen = Pen(f"{len(pages)} recordings: {_totals(pages)}", "* has doubts")
        for k, (page, label) in enumerate(lines[start : start + INDEX_LINES]):
            y = pen.y + 4.6 * k
            pen.put(
                " ".join((label if len(label) < 33 else f"…{label[-31:]}").split()),
                MARGIN_MM,
                y,
                7.5,
            )
            if isinstance(page, Failure):
                verdict, colour, detail = "Unreadable", INK, page.cause
            else:
                words, number = page.summary, number + 1
                verdict, colour = words.headline, COLOURS.get(words.side or "", INK)
                verdict += "*" * bool(words.doubts or words.close)
                detail = words.morphology or words.sentence
                pen.put(str(number), 200, y, 7.5, ha="right", color=MUTED)
            pen.put(verdict, 62, y, 7.5, color=colour)
            pen.put(textwrap.shorten(detail, 78, placeholder=" …"), 90, y, 7, color=MUTED)
        yield pen.figure
