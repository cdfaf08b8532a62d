"""The one page of a recording, which reads like an ECG report: as HTML, or as a sheet of A4."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ectopy import __version__
from ectopy.datasets.file import SIMULATED
from ectopy.ecg.beats.find import Beats
from ectopy.ecg.corrections import Correction
from ectopy.ecg.leads import LEADS
from ectopy.ml.prediction import Prediction
from ectopy.origins import OTHER
from ectopy.report.chart import CAPTION, Chart, OriginMap, draw_views, origin_map, views_figure
from ectopy.report.page import INK, MUTED, SIDE_COLOURS, inline, plain, render
from ectopy.report.summary import Summary, summarise
from ectopy.report.traces import ecg_grid

A4_MM, MARGIN_MM, WIDTH_MM = (210, 297), 10, 190
BEATS_MM, STRIP_MM = 100, 25  # the heights of the twelve leads, and of the rhythm strip
MM_A_MS, PULSE_MS = 0.025, 400  # the paper's speed, and the room for the calibration pulse
BEFORE_MS, AFTER_MS, CELL_MS = 680, 440, 1200  # of the QRS onset: room for the beat before
STRIP_MS, STRIP_LEADS = 6 * CELL_MS, ("II", "V1", *LEADS)  # the first that is there
GAINS = (10, 5, 2.5, 1)  # mm/mV; as on a recorder, it drops only where waves would not fit
MOST_REMARKS = 9  # lines on a sheet
DISCLAIMER = "Research software, not a medical device. Do not base a patient's care on this page."
COLOURS = {**SIDE_COLOURS, OTHER: "#0f766e"}
_USED, DOUBT = "#6d35d6", "#8a5a00"
PLATE = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.8}  # behind text on paper


@dataclass(frozen=True, eq=False)
class Tracing:
    """What a page shows of the signals. Times are in ms, from the start of each array."""

    beat: np.ndarray  # (12, BEFORE_MS + AFTER_MS) mV, NaN beyond the recording
    qrs_ms: int | None  # the width of the QRS that begins at BEFORE_MS
    names: list[str]  # of the leads
    strip: np.ndarray  # (STRIP_MS,) likewise
    marks: list[tuple[float, str, bool]]  # each beat's time, its letter, and whether it is used
    caption: str
    calibrated: bool
    strip_lead: str
    enlarged: float  # the factor in `beat` and `strip`, where a guessed unit leaves them tiny


@dataclass(frozen=True, eq=False)
class Sheet:
    """All that one recording's page shows; small, so that a cohort's fit in memory."""

    file: str
    summary: Summary
    remarks: list[str]  # other shapes, the user's note, and notes on the file
    reviewed: bool
    tracing: Tracing
    origin: OriginMap | None
    where: str  # the origin's caption
    model: str

    @property
    def name(self) -> str:
        """The file's name without its folders."""
        return PurePosixPath(self.file).name or "Recording"

    @cached_property
    def html(self) -> str:
        """The page, self-contained."""
        return self.page("sheet.html")

    def page(self, template: str, **more: Any) -> str:
        """The page by a `template` that is or extends sheet.html."""
        paper = Figure((WIDTH_MM / 25.4, (BEATS_MM + STRIP_MM) / 25.4))
        _draw_tracing(paper, 0, 0, self.tracing)
        alt = "The heart from three sides, coloured by the origin's probability"
        return render(
            template,
            self.name,
            sheet=self,
            paper=inline(paper, "The beat in twelve leads, and a rhythm strip"),
            heart=self.origin and inline(views_figure(self.origin), alt, "jpeg", 130),
            disclaimer=DISCLAIMER,
            **more,
        )

    def figure(self) -> Figure:
        """The page as one sheet of A4."""
        pen, words = Pen(self.name, "Reviewed" * self.reviewed, self.model), self.summary
        top = pen.y
        for k, (zone, _, p) in enumerate(words.zones):
            pen.put(zone[:1].upper() + zone[1:], 144, top + 1.5 + 4.6 * k, 9)
            pen.put(p, MARGIN_MM + WIDTH_MM, top + 1.5 + 4.6 * k, 9, ha="right")
        pen.write(words.headline, 20, color=COLOURS.get(words.side or "", INK), weight="bold")
        pen.write(words.sentence, 9, width_mm=140 if words.zones else WIDTH_MM, most=3)
        pen.y = max(pen.y, top + 2 + 4.6 * len(words.zones))
        pen.write(words.morphology, 9.5, weight="bold")
        pen.write(words.counts, 8.5, color=MUTED)
        room = MOST_REMARKS - pen.write("\n".join(words.doubts), 8, most=6, color=DOUBT)
        pen.write("\n".join(self.remarks), 8, most=room)
        _draw_tracing(pen.figure, MARGIN_MM, pen.y + 1, self.tracing)
        pen.y += BEATS_MM + STRIP_MM + 2
        pen.write(self.tracing.caption, 7, color=MUTED)
        rows = -(-len(words.rules) // 2)
        if self.origin:
            height = min(60, A4_MM[1] - 21 - pen.y - 13 - (3.5 * rows + 6) * bool(rows))
            box = box_of(pen.figure, MARGIN_MM, pen.y + 6, WIDTH_MM, height)
            draw_views(pen.figure, box, self.origin, 8)
            pen.y += height + 7
            pen.write(self.where, 7, color=MUTED)
        pen.y += 1.5
        pen.write(words.tally, 8.5, weight="bold")
        for k, (title, value, side, _) in enumerate(words.rules):
            x, y = MARGIN_MM + 99 * (k // rows), pen.y + 3.5 * (k % rows)
            pen.put(title, x, y, 7.5)
            pen.put(value, x + 79, y, 7.5, ha="right")
            pen.put(side, x + 91, y, 7.5, ha="right", color=COLOURS[side])
        return pen.figure


def sheet_of(
    found: Prediction, correction: Correction | None = None, own: Chart | None = None
) -> Sheet:
    """The page of a prediction or a location, on the patient's `own` heart if given."""
    words, decided, origin = summarise(found), correction or Correction(), origin_map(found, own)
    note = [f"Note: {decided.note}"] if decided.note and not decided.excluded else []
    heart = "the patient's own heart" if own else "an average heart"
    where = origin and (
        f"On {heart}: likely within {found.radius_mm:.0f} mm of the circle, dashed if hidden."
        f" {CAPTION}"
    )
    simulated = all(one["kind"] == SIMULATED for one in found.model.provenance.sources)
    model = "a model that learnt from " + ("simulations alone" if simulated else "patients")
    remarks = [*note, *words.others, *words.notes]
    basis = _tracing(found), origin, where or "", model
    return Sheet(found.file, words, remarks, decided.reviewed, *basis)


def _tracing(found: Prediction) -> Tracing:
    beats, shape = found.beats, found.answers[0].shape if found.answers else None
    duration, start_s = beats.signals.shape[1], beats.recording.start_s
    if shape:
        onset, caption = shape.onset_ms, "The shaded QRS begins at {:.3f} s."
    else:
        onset = int(beats.qrs[len(beats) // 2, 0]) if len(beats) else min(BEFORE_MS, duration // 2)
        caption = "The leads are shown around {:.1f} s."
    start = max(0, min(onset - STRIP_MS // 2, duration - STRIP_MS))
    used, middles = set(shape.beats.tolist() if shape else []), beats.qrs.mean(axis=1) - start
    inside = np.flatnonzero((middles >= 0) & (middles < STRIP_MS))
    beat = _cut(beats, onset - BEFORE_MS, BEFORE_MS + AFTER_MS)
    faults = dict.fromkeys(shape.noisy if shape else [], " (noisy)")
    faults |= dict.fromkeys(beats.lacking, " (absent)")
    caption = caption.format(start_s + onset / 1000)
    caption += f" The strip begins at {start_s + start / 1000:.1f} s."
    caption += " S: sinus or conducted, E: ectopic, P: paced, O: other. Filtered."
    lead = next((lead for lead in STRIP_LEADS if lead not in beats.lacking), STRIP_LEADS[0])
    size = max(np.nan_to_num(np.abs(beat)).max(), 0.01)
    enlarged = 1 if beats.recording.calibrated or size > 0.5 else 2 ** int(-np.log2(size / 2))
    return Tracing(
        enlarged * beat,
        shape.morphology.qrs_ms if shape else None,
        [lead + faults.get(lead, "") for lead in LEADS],
        enlarged * _cut(beats, start, STRIP_MS)[LEADS.index(lead)],
        [(middles[k], beats.kind[k][0].upper(), k in used) for k in inside.tolist()],
        caption,
        beats.recording.calibrated,
        lead,
        enlarged,
    )


def _cut(beats: Beats, start: int, length: int) -> np.ndarray:
    times = np.arange(start, start + length)
    recorded = (times >= 0) & (times < beats.signals.shape[1])
    known = recorded & np.isin(LEADS, beats.lacking, invert=True)[:, None]
    values = beats.signals[:, times.clip(0, beats.signals.shape[1] - 1)]
    return np.where(known, values, np.nan).astype("f4")


def box_of(figure: Figure, *mm: float) -> tuple[float, float, float, float]:
    """Left, top, width and height in mm, as matplotlib's shares of the figure."""
    left, top, width, height = np.divide(mm, np.tile(25.4 * figure.get_size_inches(), 2))
    return left, 1 - top - height, width, height


def _draw_tracing(figure: Figure, left: float, top: float, tracing: Tracing) -> None:
    """The limb leads, the chest leads and the strip, in true millimetres."""
    axes = figure.add_axes(box_of(figure, left, top, WIDTH_MM, BEATS_MM + STRIP_MM))
    # The vertical unit is 10 mm, which is a mV at the usual gain.
    ecg_grid(axes, (0, WIDTH_MM / MM_A_MS), (0, (BEATS_MM + STRIP_MM) / 10))
    rows, names = tracing.beat.reshape(2, 6, -1), np.reshape(tracing.names, (2, 6))
    gains, baselines = _arranged(rows, BEATS_MM)
    for row, leads, gain, y in zip(rows, names, gains, (STRIP_MM + baselines) / 10, strict=True):
        _draw_row(axes, row, leads, y, gain, tracing.calibrated)
        for column, lead in enumerate(row if tracing.qrs_ms else []):
            if np.isnan(lead).all():
                continue
            qrs = lead[BEFORE_MS : BEFORE_MS + (tracing.qrs_ms or 0)] * gain / 10
            low, high = np.fmin.reduce(qrs, initial=0) - 0.15, np.fmax.reduce(qrs, initial=0) + 0.15
            span = PULSE_MS + column * CELL_MS + BEFORE_MS + np.array([0, len(qrs)])
            axes.fill_between(span, y + low, y + high, color=_USED, alpha=0.13, linewidth=0)
    (gain,), (baseline,) = _arranged(tracing.strip[None, None], STRIP_MM - 2)
    limbs, chest, strip = (f"{tracing.enlarged * one:g} mm/mV" for one in (*gains, gain))
    name = tracing.strip_lead + f", {strip}" * (strip != limbs)
    _draw_row(axes, tracing.strip[None], [name], (2 + baseline) / 10, gain, tracing.calibrated)
    for time, letter, used in tracing.marks:
        style: Any = {"color": _USED, "weight": "bold"} if used else {"color": MUTED}
        axes.text(PULSE_MS + time, 0.08, letter, size=7, ha="center", **style)
    scale = f"25 mm/s, {limbs}" + f"; chest leads {chest}" * (chest != limbs)
    scale += " (the file's unit is a guess)" * (not tracing.calibrated)
    axes.text(0.004, 0.993, scale, size=7, va="top", color=INK, transform=axes.transAxes)


def _arranged(rows: np.ndarray, height_mm: float) -> tuple[list[float], np.ndarray]:
    """For (rows, columns, T) mV: each row's gain, and its baseline in mm from the bottom.

    The gain of the last row drops first. Neighbouring rows may reach a little into each other.
    """
    tallest = np.fmax.reduce(rows, axis=2, initial=1.0)  # room for the pulse
    deepest = -np.fmin.reduce(rows, axis=2, initial=-0.3)
    for step in range(len(rows) * (len(GAINS) - 1) + 1):
        gains = [GAINS[(step + k) // len(rows)] for k in range(len(rows))]
        above, below = tallest * np.c_[gains], deepest * np.c_[gains]
        between = 0.8 * (below[:-1] + above[1:]).max(axis=1)
        gaps = np.r_[above[0].max(), between, below[-1].max()]
        if gaps.sum() <= height_mm:
            break
    shares = np.r_[1, np.full(len(between), 2), 1]
    gaps += (height_mm - gaps.sum()) * shares / shares.sum()
    return gains, height_mm - np.cumsum(gaps)[:-1].round()


def _draw_row(
    axes: Axes, leads: np.ndarray, names: Iterable[str], y: float, gain: float, calibrated: bool
) -> None:
    if calibrated:
        pulse = y + gain / 10 * np.array([0, 0, 1, 1, 0, 0])
        axes.plot([40, 120, 120, 320, 320, 370], pulse, color=INK, linewidth=0.7)
    for column, (lead, name) in enumerate(zip(leads, names, strict=True)):
        start = PULSE_MS + column * CELL_MS
        axes.plot(start + np.arange(len(lead)), y + gain / 10 * lead, color=INK, linewidth=0.7)
        clear = np.fmax.reduce(gain / 10 * lead[: 100 * len(name)], initial=0.45) + 0.1
        plate: Any = PLATE if clear > 1.6 else None  # the name lies on the trace
        axes.text(start + 10, y + min(clear, 1.6), name, size=8, weight="bold", bbox=plate)


class Pen:
    """Writes down a sheet of A4 that has a heading and a foot. Lengths are in mm from its top."""

    def __init__(self, title: str, corner: str = "", model: str = "") -> None:
        self.figure = Figure(np.divide(A4_MM, 25.4).tolist())
        self.y = float(MARGIN_MM)
        self.put(corner, MARGIN_MM + WIDTH_MM, self.y, 9, ha="right", color="#157347")
        self.write(title, 10, width_mm=165, most=2, weight="bold")
        self.y += 2
        made = f"Made by ectopy {__version__}" + f", with {model}" * bool(model)
        self.put(f"{DISCLAIMER}\n{made}.", MARGIN_MM, A4_MM[1] - MARGIN_MM - 5, 7, color=MUTED)

    def put(self, text: str, x: float, y: float, points: float, **style: Any) -> None:
        """Text with its top at a place."""
        style.setdefault("color", INK)
        place = x / A4_MM[0], 1 - (y + 0.28 * points) / A4_MM[1]
        for k, line in enumerate(text.splitlines()):
            below = k * 0.47 * points / A4_MM[1]
            self.figure.text(place[0], place[1] - below, plain(line), size=points, **style)

    def write(
        self, text: str, points: float, width_mm: float = WIDTH_MM, most: int = 4, **style: Any
    ) -> int:
        """Wrapped text at the margin, cut after `most` lines. Returns how many there are."""
        letters = int(width_mm / (points * (0.225 if "weight" in style else 0.19)))
        lines = [line for part in text.splitlines() for line in textwrap.wrap(part, letters)]
        if len(lines) > most:
            lines = [*lines[: most - 1], lines[most - 1][: letters - 20] + " … (more in --json)"]
        self.put("\n".join(lines), MARGIN_MM, self.y, points, **style)
        self.y += len(lines) * 0.47 * points + 0.5 * bool(lines)
        return len(lines)
