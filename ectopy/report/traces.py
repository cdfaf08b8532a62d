"""Twelve-lead traces on an ECG grid: 40 ms by 0.1 mV, heavier each 200 ms and 0.5 mV."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ectopy.ecg.leads import LEADS
from ectopy.report.page import INK, MUTED, new_figure, plain

_FINE, _HEAVY = "#fbe3e3", "#f0b4b4"
_GAP = np.nan, np.nan  # lifts the pen, so that a whole grid is one path


class Trace(NamedTuple):
    """One or several beats to draw in one colour."""

    signals: np.ndarray  # (12, T) or (beats, 12, T) mV at 1 kHz
    colour: str = INK
    label: str = ""  # for the legend
    alpha: float = 1.0


def ecg_grid(axes: Axes, time_ms: tuple[float, float], range_mv: tuple[float, float]) -> None:
    """Set the limits of `axes`, rule it as ECG paper, and hide its frame."""
    for step_ms, step_mv, colour, width in ((40, 0.1, _FINE, 0.4), (200, 0.5, _HEAVY, 0.6)):
        times, levels = _multiples(time_ms, step_ms), _multiples(range_mv, step_mv)
        lines = [[(time, range_mv[0]), (time, range_mv[1]), _GAP] for time in times]
        lines += [[(time_ms[0], level), (time_ms[1], level), _GAP] for level in levels]
        axes.plot(*np.reshape(lines, (-1, 2)).T, color=colour, linewidth=width, zorder=0)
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
    """Beats overlaid, one panel a lead on a common scale.

    Args:
        traces: What to draw, each in its colour.
        bounds_ms: Times at which to draw dashed lines, such as a QRS's onset and offset.
        columns: How many leads stand side by side; it divides 12.
        size: The figure's width and height in inches.
        scale_note: A line under the panels.
    """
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
