"""How well classifiers do, as tables and figures: scores, ROC, calibration, predictive values."""

import csv
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sklearn.metrics import roc_curve

from ectopy.files import inert
from ectopy.ml.rules import BASELINE_RULE
from ectopy.ml.scores import FIGURES, NO_SIDE, Votes, log_loss
from ectopy.origins import LVOT, OTHER, RVOT
from ectopy.report.page import INK, MUTED, new_figure, plain

Row = dict[str, Any]
Table = dict[str, np.ndarray]  # columns of one length

LEFT_SHARES = np.arange(1, 100) / 100
VOTES_A_BIN, BINS = 15, (3, 10)  # of the calibration: about so many votes, in so many bins
FORMATS = ("png", "svg")


class Performance(NamedTuple):
    """One classifier's votes, and their `Scores` as a dictionary."""

    name: str
    tested_on: str
    trained_on: str | None  # None for a rule, whose p_lvot only orders the votes
    votes: Votes
    scores: Mapping[str, Any]

    @property
    def labels(self) -> Row:
        return {"tested_on": self.tested_on, "trained_on": self.trained_on, "name": self.name}


def roc(votes: Votes) -> Table:
    """Sensitivity and specificity at each threshold of p_lvot."""
    false, true, thresholds = roc_curve(votes.lvot, votes.p_lvot)
    return {"threshold": thresholds, "sensitivity": true, "specificity": 1 - false}


def calibration(votes: Votes) -> Table:
    """Claimed and observed shares of LVOT in bins of about equal size, with the sides even."""
    bins = int(np.clip(len(votes.lvot) // VOTES_A_BIN, *BINS))
    edges = np.quantile(votes.p_lvot, np.arange(1, bins) / bins)
    index = np.unique(np.searchsorted(edges, votes.p_lvot), return_inverse=True)[1]
    weight = votes.even_weights
    claimed, observed = (
        np.bincount(index, weight * values) / np.bincount(index, weight)
        for values in (votes.p_lvot, votes.lvot)
    )
    return {"votes": np.bincount(index), "claimed": claimed, "observed": observed}


def predictive_values(votes: Votes, left_share: np.ndarray = LEFT_SHARES) -> Table:
    """How often each answer is right, where `left_share` of the outflow origins are LVOT."""
    table = {"left_share": left_share}
    for name, side in (("ppv", LVOT), ("npv", RVOT)):
        said = votes.sides == side
        left = left_share * said[votes.lvot].mean()
        right = (1 - left_share) * said[~votes.lvot].mean()
        with np.errstate(invalid="ignore"):  # an answer that is never given
            table[name] = (left if side == LVOT else right) / (left + right)
    return table


def _draw_roc(axes: Axes, one: Performance, style: Row) -> None:
    table = roc(one.votes)
    axes.plot(1 - table["specificity"], table["sensitivity"], **style)
    sides, lvot = one.votes.sides, one.votes.lvot
    cut = [(sides[own] == LVOT).mean() for own in (~lvot, lvot)]
    axes.plot(*cut, "o", color=style["color"], markersize=5, clip_on=False)


def _draw_calibration(axes: Axes, one: Performance, style: Row) -> None:
    if one.trained_on:
        table = calibration(one.votes)
        axes.plot(table["claimed"], table["observed"], marker="o", markersize=4, **style)


def _draw_predictive_values(axes: Axes, one: Performance, style: Row) -> None:
    table = predictive_values(one.votes)
    for name in ("ppv", "npv"):
        axes.plot(table["left_share"], table[name], **style)


class Curve(NamedTuple):
    """A kind of curve: its numbers, and how they are drawn."""

    table: Callable[[Votes], Table]
    draw: Callable[[Axes, Performance, Row], None]
    title: str
    x: str
    y: str


CURVES = {
    "roc": Curve(roc, _draw_roc, "ROC", "1 − specificity", "Sensitivity (LVOT)"),
    "calibration": Curve(
        calibration, _draw_calibration, "Calibration", "Claimed p(LVOT)", "Observed share of LVOT"
    ),
    "predictive-values": Curve(
        predictive_values,
        _draw_predictive_values,
        "Predictive values",
        "Share of LVOT among the patients",
        "Right: LVOT (rising), RVOT (falling)",
    ),
}


def curves_figure(panels: Sequence[tuple[str, str, Sequence[Performance]]]) -> Figure:
    """Panels side by side, each a title, a key of CURVES and its classifiers; and one legend."""
    everyone = {one.name: one for _, _, shown in panels for one in shown}
    styles = _styles(everyone.values())
    columns = min(len(everyone), len(panels) + 1)
    figure = new_figure(0.6 + 3.5 * len(panels), 3.9 + 0.22 * -(-len(everyone) // columns))
    for axes, (title, kind, shown) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        curve = CURVES[kind]
        if kind != "predictive-values":
            axes.plot([0, 1], [0, 1], ":", color=MUTED, linewidth=0.8)
        for one in shown:
            curve.draw(axes, one, styles[one.name])
        axes.set(xlabel=curve.x, ylabel=curve.y, xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect=1)
        axes.set_title(title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    lines, names = [Line2D([], [], **style) for style in styles.values()], map(plain, styles)
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _styles(shown: Iterable[Performance]) -> dict[str, Row]:
    names = [one.name for one in shown]
    colours = colormaps["tab10" if len(names) <= 10 else "tab20"]
    coloured = [name for name in names if name != BASELINE_RULE]
    styles: dict[str, Row] = {n: {"color": colours(k % colours.N)} for k, n in enumerate(coloured)}
    if BASELINE_RULE in names:
        styles[BASELINE_RULE] = {"color": INK, "linestyle": "--"}
    return {name: style | {"linewidth": 1.4} for name, style in styles.items()}


def write_curves(folder: Path, prefix: str, panels: Mapping[str, Sequence[Performance]]) -> None:
    """A figure of each kind of curve, with a panel for each title in `panels`."""
    for kind in CURVES:
        figure = curves_figure([(title, kind, shown) for title, shown in panels.items()])
        with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for suffix in FORMATS:
                figure.savefig(folder / f"{prefix}{kind}.{suffix}", dpi=300)


def write_tables(folder: Path, everyone: Sequence[Performance]) -> None:
    """scores.csv, and the numbers behind each kind of curve."""
    write_table(folder / "scores.csv", map(_scores_row, everyone))
    for kind, curve in CURVES.items():
        rows = (
            one.labels | row
            for one in everyone
            if one.votes.has_both_sides and (one.trained_on or kind != "calibration")
            for row in rows_of(curve.table(one.votes))
        )
        write_table(folder / f"{kind}.csv", rows)


def _scores_row(one: Performance) -> Row:
    scores, votes = one.scores, one.votes
    row = one.labels | {"subjects": scores["subjects"], "votes": scores["votes"]}
    for name in FIGURES:
        low, high = scores["intervals"][name] or (None, None)
        row |= {name: scores[name], f"{name}_low": low, f"{name}_high": high}
    for name, side in (("ppv", LVOT), ("npv", RVOT)):
        row[name] = votes.right[said].mean() if (said := votes.sides == side).any() else None
    row["log_loss"] = log_loss(votes) if one.trained_on else None
    for side, counts in scores["confusion"].items():
        row |= {f"{side}_as_{said}": counts.get(said, 0) for said in (LVOT, RVOT, OTHER, NO_SIDE)}
    return row


def rows_of(table: Mapping[str, Iterable[Any]]) -> Iterator[Row]:
    """A table's columns as its rows."""
    return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))


def write_table(path: Path, rows: Iterable[Row]) -> None:
    """A CSV file that a spreadsheet opens rightly, and in which it runs no formula."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark is for Excel
        table = csv.writer(file)
        for number, row in enumerate(rows):
            table.writerows([list(row)] * (number == 0) + [list(map(_cell, row.values()))])


def _cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return inert(value) if isinstance(value, str) else value
