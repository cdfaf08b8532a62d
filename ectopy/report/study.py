"""The report of `ectopy study`: every analysis of Doste 2022, drawn from results.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ectopy.ecg.leads import LEADS
from ectopy.report.page import INK, MUTED, SIDE_COLOURS, inline, new_figure, plain, render

Results = dict[str, Any]
UNSEEN = "unseen hearts"
_OUTSIDE_COLOURS = ("#0f8a6a", "#7c3aed", "#b7791f", "#be185d")


def _panels(columns: int, height: float, width: float = 10) -> tuple[Figure, Sequence[Axes]]:
    figure = new_figure(width, height)
    panels = list(figure.subplots(1, columns, squeeze=False)[0])
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _legend(axes: Axes, **place: Any) -> None:
    lines = [line for line in axes.lines if line.get_gid() == "named"]
    if lines:  # given outright, since matplotlib would drop a name that starts with "_"
        names = [str(line.get_label()) for line in lines]
        axes.legend(lines, names, frameon=False, fontsize=9, **place)


def _curve(axes: Axes, x: Any, y: Any, name: str, colour: str, style: str = "o-") -> None:
    y = np.array(y, float)
    if not np.isnan(y).all():
        axes.plot(x, y, style, color=colour, label=plain(name), markersize=4, gid="named")


def _by_set(entries: list[Results]) -> list[tuple[str, str, list[Any]]]:
    """For held-out hearts and each outside set: its name, its colour, and each entry's value."""
    series = [(UNSEEN, INK, [entry["by_subject"] for entry in entries])]
    for k, name in enumerate(entries[0]["tests"]):
        colour = _OUTSIDE_COLOURS[k % len(_OUTSIDE_COLOURS)]
        series.append((name, colour, [entry["tests"][name] for entry in entries]))
    return series


def _log_ticks(axes: Axes, ticks: list[int]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())


def variance_figure(variance: Results) -> Figure:
    figure, (raw, features) = _panels(2, 3.2)
    curves = (
        (raw, "raw", "120 raw samples", INK),
        (features, "features", "381 features, standardised", INK),
        (features, "unscaled", "381 features, in their own units", MUTED),
    )
    for axes, key, name, colour in curves:
        shares = variance[key]["cumulative"][:40]
        _curve(axes, np.arange(1, len(shares) + 1), shares, name, colour)
        axes.set(xlabel="Principal components", ylabel="Share of the variance", ylim=(0, 1.03))
        _legend(axes)
    return figure


def leads_figure(summary: Results) -> Figure:
    """For one test set: the best subsets as a grid of leads, and each lead's distribution."""
    figure, (grid, boxes) = _panels(2, 4.8)
    for row, subset in enumerate(summary["best"]):
        colours = [INK if lead in subset["leads"] else "#e6e9ee" for lead in LEADS]
        grid.scatter(range(len(LEADS)), [row] * len(LEADS), c=colours, s=42, marker="s")
    accuracies = [f"{subset['balanced_accuracy']:.3f}" for subset in summary["best"]]
    grid.set_yticks(range(len(accuracies)), accuracies, size=8)
    grid.set_xticks(range(len(LEADS)), LEADS)
    grid.set(title="The best 24 subsets", ylabel="Balanced accuracy", ylim=(len(accuracies), -1))

    leads = sorted(summary["leads"], key=lambda entry: LEADS.index(entry["lead"]))
    keys = ("whislo", "q1", "med", "q3", "whishi")
    statistics = [
        {"label": entry["lead"], **dict(zip(keys, entry["percentiles"], strict=True))}
        for entry in leads
    ]
    boxes.bxp(statistics, showfliers=False, medianprops={"color": INK})
    alone = [entry["alone"] for entry in leads]
    _curve(boxes, range(1, len(leads) + 1), alone, "the lead alone", _OUTSIDE_COLOURS[0], "D")
    boxes.set(title="The 2,048 subsets that hold each lead", ylabel="Balanced accuracy")
    _legend(boxes)
    return figure


def v2_figure(v2: Results) -> Figure:
    figure, (bars, traces) = _panels(2, 3.4)
    ranking = v2["ranking"]
    names = [str(entry["sample"]) for entry in ranking]
    heights, spreads = ([entry[key] for entry in ranking] for key in ("importance", "sd"))
    bars.bar(names, heights, yerr=spreads, color=MUTED)
    bars.set(xlabel="Sample of V2", ylabel="Mean decrease in entropy", ylim=(0, None))
    samples, beats = np.arange(1, len(ranking) + 1), np.array(v2["traces"])
    for side, colour in SIDE_COLOURS.items():
        if len(own := beats[np.array(v2["sides"]) == side]):
            traces.plot(samples, own.T, color=colour, alpha=0.15, linewidth=0.8)
            _curve(traces, samples, own.mean(axis=0), f"{side}, mean", colour)
    traces.set(xlabel="Sample of V2", ylabel="Normalised voltage", xticks=samples)
    _legend(traces)
    return figure


def features_figure(ranking: list[Results], counts: list[Results]) -> Figure:
    figure, (bars, curves) = _panels(2, 3.6, 11)
    best = ranking[9::-1]
    names, heights, spreads = ([e[key] for e in best] for key in ("name", "importance", "sd"))
    bars.barh(names, heights, xerr=spreads, color=MUTED, error_kw={"linewidth": 0.8})
    bars.set(xlabel="Mean decrease in entropy", xlim=(0, None))
    bars.tick_params(axis="y", labelsize=8)
    numbers = [entry["features"] for entry in counts]
    for name, colour, values in _by_set(counts):
        _curve(curves, numbers, values, name, colour)
    _log_ticks(curves, [1, 3, 10, 30, 100, numbers[-1]])
    curves.set(xlabel="Number of features", ylabel="Balanced accuracy")
    _legend(curves)
    return figure


def regions_figure(names: list[str], confusion: list[list[int]]) -> Figure:
    figure, (axes,) = _panels(1, 4.6, 5.4)
    counts = np.array(confusion)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in zip(*counts.nonzero(), strict=True):
        colour = "white" if shares[row, column] > 0.55 else INK
        axes.text(column, row, counts[row, column], ha="center", va="center", size=8, color=colour)
    axes.set_xticks(range(len(names)), map(plain, names), rotation=45, ha="right")
    axes.set_yticks(range(len(names)), map(plain, names))
    axes.set(xlabel="First answer", ylabel="True region")
    return figure


def hearts_figure(points: list[Results]) -> Figure:
    figure, (axes,) = _panels(1, 3.3, 7)
    hearts = [point["hearts"] for point in points]
    for name, colour, values in _by_set(points):
        mean, low, high = (
            np.array([value and value[key] for value in values], float)
            for key in ("mean", "low", "high")
        )
        _curve(axes, hearts, mean, name, colour)
        axes.fill_between(hearts, low, high, color=colour, alpha=0.1, linewidth=0)
    _log_ticks(axes, hearts)
    axes.set(xlabel="Training hearts", ylabel="Balanced accuracy")
    _legend(axes)
    return figure


def displacement_figure(entries: list[Results]) -> Figure:
    figure, (axes,) = _panels(1, 3.6)
    styles = (
        ("trained_on_standard", "trained on the standard placement", MUTED, "s"),
        ("trained_on_all", "trained on all placements", _OUTSIDE_COLOURS[0], "o"),
    )
    for key, name, colour, marker in styles:
        _curve(axes, range(len(entries)), [entry[key] for entry in entries], name, colour, marker)
    axes.set_xticks(range(len(entries)), map(_shift_name, entries), size=8)
    axes.set(
        xlabel="Shift of the chest electrodes, mm; → is to the patient's left",
        ylabel="Balanced accuracy, unseen hearts",
    )
    axes.grid(axis="x", color="#e6e9ee")
    _legend(axes, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)  # clear of the marks
    return figure


def _shift_name(entry: Results) -> str:
    if entry["left_mm"] is None or entry["up_mm"] is None:
        return f"placement\n{entry['placement']}"
    up, tilt = entry["up_mm"], entry.get("tilt_mm") or 0
    ways = (("all", entry["left_mm"], "→←"), ("V1-2", up + tilt, "↑↓"), ("V4-6", up - tilt, "↑↓"))
    parts = [f"{leads} {arrows[int(mm < 0)]}{abs(mm):g}" for leads, mm, arrows in ways if mm]
    return "\n".join(parts) or "none"


def space_figure(space: Results, name: str | None) -> Figure:
    """The training set's beats as faint dots, and over them those of the outside set `name`."""
    figure, (axes,) = _panels(1, 4.4, 6)
    first = next(iter(space["points"]))
    for key, marker, alpha in ((first, "o", 0.18), (name, "x", 0.8)):
        if key is None:
            continue
        xy, sides = (np.array(space["points"][key][column]) for column in ("xy", "sides"))
        for side, colour in SIDE_COLOURS.items():
            if (sides == side).any():
                x, y = xy[sides == side].T
                _curve(axes, x, y, f"{key}, {side}", colour, marker)
                axes.lines[-1].set_alpha(alpha if name else 0.5)
    x, y = (
        f"Component {k} ({share:.0%} of the variance)" for k, share in enumerate(space["shares"], 1)
    )
    axes.set(xlabel=x, ylabel=y)
    _legend(axes)
    return figure


VARIANTS = {
    "raw": "Raw samples",
    "raw_augmented": "Raw samples, mixup",
    "features": "Features",
    "features_augmented": "Features, mixup",
    "ten_best": "Ten best features",
    "ten_best_augmented": "Ten best features, mixup",
}


def analyses_page(results: dict[str, Any]) -> str:
    """The report for the content of a results.json."""
    return render(
        "analyses.html",
        f"Doste's analyses on {results['simulated_set']['name']}",
        r=results,
        variants=VARIANTS,
        figures=_figures(results),
    )


def _figures(results: dict[str, Any]) -> dict[str, Any]:
    outside = [entry["name"] for entry in results["outside_sets"]]
    figures = {
        "variance": inline(variance_figure(results["variance"]), "Variance by component"),
        "v2": inline(v2_figure(results["v2_samples"]), "The importance of V2's samples"),
        "features": inline(
            features_figure(results["feature_ranking"], results["feature_counts"]),
            "The best features, and accuracy against their number",
        ),
        "leads": {
            name: inline(leads_figure(summary), f"Lead subsets scored on {name}")
            for name, summary in results["lead_summary"].items()
        },
        "space": {
            name: inline(space_figure(results["shared_space"], name), "Beats in one space")
            for name in outside or [None]
        },
    }
    if regions := results["regions"]:
        scored = [(UNSEEN, regions["by_subject"]), *regions["tests"].items()]
        figures["regions"] = [
            (name, inline(regions_figure(regions["names"], scores["confusion"]), "Regions"))
            for name, scores in scored
            if scores
        ]
    if points := results["hearts"]:
        figures["hearts"] = inline(hearts_figure(points), "Accuracy against hearts")
    if entries := results["displacement"]:
        figures["displacement"] = inline(displacement_figure(entries), "Accuracy by placement")
    return figures
