"""Twelve-lead traces on an ECG grid: 40 ms by 0.1 mV, heavier each 200 ms and 0.5 mV."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ectopy.ecg.filters import runs
from ectopy.ecg.leads import LEADS
from ectopy.report.page import INK, MUTED, new_figure, plain

_FINE, _HEAVY, _NOISE = "#fbe3e3", "#f0b4b4", "#f5c518"


class Trace(NamedTuple):
    """One or several beats to draw in one colour."""

    signals: np.ndarray  # (12, T) or (beats, 12, T) mV at 1 kHz
    colour: str = INK
    label: str = ""  # for the legend
    alpha: float = 1.0


class Mark(NamedTuple):
    """A stretch of a strip to shade and name."""

    start_ms: float
    stop_ms: float
    colour: str
    label: str = ""


def ecg_grid(axes: Axes, time_ms: tuple[float, float], range_mv: tuple[float, float]) -> None:
    """Set the limits of `axes`, rule it as ECG paper, and hide its frame."""
    for step_ms, step_mv, colour, width in ((40, 0.1, _FINE, 0.4), (200, 0.5, _HEAVY, 0.6)):
        times, levels = _multiples(time_ms, step_ms), _multiples(range_mv, step_mv)
        axes.vlines(times, *range_mv, colors=colour, linewidths=width, zorder=0)
        axes.hlines(levels, *time_ms, colors=colour, linewidths=width, zorder=0)
    axes.set(xlim=time_ms, ylim=range_mv, xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def _multiples(limits: tuple[float, float], step: float) -> np.ndarray:
    if limits[1] - limits[0] > 600 * step:  # too dense to see, as for signals in counts
        return np.zeros(0)
    return step * np.arange(np.ceil(limits[0] / step), np.floor(limits[1] / step) + 1)


def twelve_lead_figure(
    traces: Sequence[Trace],
    bounds_ms: Sequence[float] = (),
    columns: int = 6,
    size: tuple[float, float] = (10, 4.6),
    scale_note: str = "Large squares: 200 ms by 0.5 mV",
) -> Figure:
    """Beats overlaid, one panel a lead on a common scale, with dashed lines at `bounds_ms`."""
    figure = new_figure(*size)
    stacks = [np.reshape(trace.signals, (-1, *trace.signals.shape[-2:])) for trace in traces]
    low = min(-0.5, *(float(np.nanmin(stack)) for stack in stacks))
    high = max(0.5, *(float(np.nanmax(stack)) for stack in stacks))
    margin, samples = 0.06 * (high - low), max(stack.shape[2] for stack in stacks)
    for lead, axes in enumerate(figure.subplots(12 // columns, columns, squeeze=False).flat):
        ecg_grid(axes, (0, samples), (low - margin, high + margin))
        for trace, stack in zip(traces, stacks, strict=True):
            lines = [np.column_stack([np.arange(beat.size), beat]) for beat in stack[:, lead]]
            axes.add_collection(
                LineCollection(lines, colors=trace.colour, alpha=trace.alpha, linewidths=1.2)
            )
        for bound in bounds_ms:
            axes.axvline(bound, color=MUTED, linestyle="--", linewidth=0.9)
        axes.text(0.03, 0.97, LEADS[lead], transform=axes.transAxes, va="top", weight="bold")
    keys = [Line2D([], [], color=t.colour, label=plain(t.label)) for t in traces if t.label]
    if keys:
        figure.legend(handles=keys, loc="outside upper center", ncols=4, frameon=False)
    if scale_note:
        figure.supxlabel(scale_note, fontsize=8, color=MUTED)
    return figure


def strip_figure(
    signals: np.ndarray,
    start_ms: int = 0,
    marks: Sequence[Mark] = (),
    noisy: np.ndarray | None = None,
) -> Figure:
    """A stretch (12, T) of a recording in mV at 1 kHz that begins at `start_ms`, a lead a line.

    Where (12, T) `noisy` is set, a lead is shaded, and cut off so as not to cover its neighbours.
    """
    signals = np.nan_to_num(signals)
    noisy = np.zeros(signals.shape, bool) if noisy is None else noisy
    above = signals.max(axis=1, where=~noisy, initial=0.4)
    below = -signals.min(axis=1, where=~noisy, initial=-0.3)
    signals = signals.clip(-below[:, None], above[:, None])
    baselines = -np.cumsum(np.ceil(2 * (above + np.r_[0, below[:-1]]) * 0.85) / 2)
    top, bottom = baselines[0] + above[0] + 0.2, baselines[-1] - below[-1] - 0.2
    time_ms = start_ms + np.arange(signals.shape[1])

    figure = new_figure(11, float(np.clip(0.42 * (top - bottom), 6, 12)))
    axes = figure.subplots()
    ecg_grid(axes, (start_ms, start_ms + signals.shape[1]), (bottom, top))
    axes.plot(time_ms, (signals + baselines[:, None]).T, color=INK, linewidth=0.7)
    for lead, baseline in enumerate(baselines):
        band = baseline - below[lead], below[lead] + above[lead]
        if spans := [(start_ms + start, stop - start) for start, stop in runs(noisy[lead])]:
            axes.broken_barh(spans, band, color=_NOISE, alpha=0.4, linewidth=0, zorder=3)
    for mark in marks:
        axes.axvspan(mark.start_ms, mark.stop_ms, color=mark.colour, alpha=0.16, linewidth=0)
        middle = (mark.start_ms + mark.stop_ms) / 2
        axes.text(middle, top, plain(mark.label), color=mark.colour, ha="center", va="bottom")
    seconds = _multiples((start_ms, start_ms + signals.shape[1]), 1000)
    axes.set_xticks(seconds, [f"{tick / 1000:.0f}" for tick in seconds])
    axes.set_yticks(baselines, LEADS, weight="bold")
    axes.tick_params(length=0)
    axes.set_xlabel("Seconds. Large squares: 200 ms by 0.5 mV", color=MUTED)
    return figure
