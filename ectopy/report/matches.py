"""The report of `match`: each paced beat over the clinical one, the best first."""

from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ectopy.ecg.leads import LEADS
from ectopy.errors import Finding
from ectopy.files import PathLike, atomic_output
from ectopy.ml.matching import Match, PaceMap
from ectopy.report.page import INK, MUTED, drawing, inline, picture, render
from ectopy.report.prediction import DPI, check_report
from ectopy.report.sheet import DOUBT, GAINS, MARGIN_MM, PLATE, WIDTH_MM, Pen, box_of
from ectopy.report.summary import sentence
from ectopy.report.traces import ecg_grid

PACED_COLOUR = "#d7301f"
ROW_MM, ROWS_A_SHEET, FIGURES_MM = 34, 5, 7  # the last is room for a lead's name and correlation
POOR = 0.9  # a lead's correlation that is set in bold


def write_match_report(found: PaceMap, path: PathLike, force: bool) -> None:
    """Write a `PaceMap`. A picture holds the best few matches, and HTML and PDF hold all."""
    kind, ranked = check_report(path, 1, force), list(enumerate(found.matches, 1))
    with atomic_output(path, force) as temporary:
        if kind == "html":
            temporary.write_bytes(_html(found).encode(errors="backslashreplace"))
        elif kind == "pdf":
            with drawing(), PdfPages(temporary, metadata={"CreationDate": None}) as book:
                for start in range(0, len(ranked), ROWS_A_SHEET):
                    book.savefig(_sheet(found, ranked[start : start + ROWS_A_SHEET]))
        else:
            temporary.write_bytes(picture(_sheet(found, ranked[:ROWS_A_SHEET]), kind, DPI))


def _title(found: PaceMap) -> str:
    return f"Pace map against {PurePosixPath(found.file).name}"


def _facts(match: Match) -> str:
    beats = f"{match.beats} beat{'s' * (match.beats > 1)} from {match.onset_ms / 1000:.1f} s"
    return f"{beats}, QRS {match.qrs_ms} ms."


def _doubts(findings: Sequence[Finding]) -> str:
    return " ".join(sentence(finding.text) for finding in findings)


def _scale(found: PaceMap) -> tuple[float, float]:
    """mm/s and mm/mV, the same for all matches."""
    size = np.ptp(found.signals, axis=1).max()
    gain = next((gain for gain in GAINS if gain * size <= ROW_MM - FIGURES_MM), GAINS[-1])
    return 50 if found.signals.shape[1] <= 310 else 25, gain


def _legend(found: PaceMap) -> str:
    speed, gain = _scale(found)
    return (
        f"The clinical beat is black and the paced one red, at {speed} mm/s and {gain:g} mm/mV."
        f" Each lead's correlation is taken over the clinical QRS, and is bold under {POOR}."
    )


def _html(found: PaceMap) -> str:
    rows = []
    for match in found.matches:
        figure = Figure((WIDTH_MM / 25.4, ROW_MM / 25.4))
        _draw_overlay(figure.add_axes((0, 0, 1, 1)), found, match)
        overlay = inline(figure, "The paced beat over the clinical one, in twelve leads")
        rows.append((match, _facts(match), _doubts(match.findings), overlay))
    context = {"found": found, "doubts": _doubts(found.findings), "legend": _legend(found)}
    return render("matches.html", _title(found), rows=rows, **context)


def _sheet(found: PaceMap, ranked: Sequence[tuple[int, Match]]) -> Figure:
    pen = Pen(_title(found), f"{ranked[0][0]} to {ranked[-1][0]} of {len(found.matches)}")
    pen.write(found.description, 9.5, weight="bold")
    unused = f"{len(found.failures)} of the files could not be used. " * bool(found.failures)
    pen.write(unused + _doubts(found.findings), 8, most=2, color=DOUBT)
    pen.write(_legend(found), 7, color=MUTED)
    for rank, match in ranked:
        pen.y += 2
        pen.put(
            f"{match.correlation:.3f}", MARGIN_MM + WIDTH_MM, pen.y, 12, ha="right", weight="bold"
        )
        pen.write(f"{rank}. {match.file[-70:]}", 9, width_mm=170, most=1, weight="bold")
        colour = DOUBT if match.findings else MUTED
        pen.write(f"{_facts(match)} {_doubts(match.findings)}", 7.5, most=1, color=colour)
        axes = pen.figure.add_axes(box_of(pen.figure, MARGIN_MM, pen.y, WIDTH_MM, ROW_MM))
        _draw_overlay(axes, found, match)
        pen.y += ROW_MM
    return pen.figure


def _draw_overlay(axes: Axes, found: PaceMap, match: Match) -> None:
    """In the units of 25 mm/s and 10 mm/mV, so that the grid is in true millimetres."""
    (speed, gain), width = _scale(found), WIDTH_MM / 0.025
    ecg_grid(axes, (0, width), (0, ROW_MM / 10))
    time = (np.arange(found.signals.shape[1]) - found.signals.shape[1] / 2) * speed / 25
    for k, (lead, clinical) in enumerate(zip(LEADS, found.signals, strict=True)):
        middle, level = (k + 0.5) * width / len(LEADS), (clinical.max() + clinical.min()) / 2
        for beat, colour in ((clinical, INK), (match.signals[k], PACED_COLOUR)):
            axes.plot(
                middle + time, (ROW_MM + gain * 2 * (beat - level)) / 20, color=colour, lw=0.8
            )
        r = match.leads[lead]
        style: Any = {"color": PACED_COLOUR, "weight": "bold"} if r < POOR else {"color": INK}
        axes.text(middle, ROW_MM / 10 - 0.3, lead, size=7.5, ha="center", weight="bold", color=INK)
        axes.text(middle, 0.08, f"{r:.2f}", size=7.5, ha="center", bbox=PLATE, **style)
