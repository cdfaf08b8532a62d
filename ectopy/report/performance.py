"""How well classifiers do: the tables, figures and page that `evaluate` and `compare` write."""

import csv
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sklearn.metrics import roc_curve

from ectopy.files import inert
from ectopy.ml.baselines.compare import BOTH, PATIENTS, SIMULATIONS, STORED, Json
from ectopy.ml.evaluation import Answers, Evaluation
from ectopy.ml.rules import BASELINE_RULE, RULES, UNAVAILABLE
from ectopy.ml.scores import FIGURES, NO_SIDE, Votes, log_loss
from ectopy.origins import LVOT, OTHER, REGION_SIDES, RVOT
from ectopy.report.page import INK, MUTED, SIDE_COLOURS, inline, new_figure, plain, render

Row = dict[str, Any]
Table = dict[str, np.ndarray]  # columns of one length

LEFT_SHARES = np.arange(1, 100) / 100
VOTES_A_BIN, BINS = 15, (3, 10)  # of the calibration: about so many votes, in so many bins
FORMATS = ("png", "svg")
FEWEST_FOR_A_VIOLIN = 8  # fewer votes are drawn as dots
SHOWN_FEATURES = 12
SCENARIOS = {
    STORED: "Stored models",
    **{name: f"Trained on {name}" for name in (SIMULATIONS, PATIENTS, BOTH)},
}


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
_TABLES = [f"{name}.csv" for name in ("scores", *CURVES)]
_FIGURES = [f"{kind}.{suffix}" for kind in CURVES for suffix in FORMATS]
EVALUATION_FILES = [*_TABLES, "places.csv", *_FIGURES]
COMPARISON_FILES = [
    *_TABLES,
    *("answers.csv", "delong.csv"),
    *(f"{tested_on}-{name}" for tested_on in (SIMULATIONS, PATIENTS) for name in _FIGURES),
]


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


def _write_curves(folder: Path, prefix: str, panels: Mapping[str, Sequence[Performance]]) -> None:
    """A figure of each kind of curve, with a panel for each title in `panels`."""
    for kind in CURVES:
        figure = curves_figure([(title, kind, shown) for title, shown in panels.items()])
        with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for suffix in FORMATS:
                figure.savefig(folder / f"{prefix}{kind}.{suffix}", dpi=300)


def _write_tables(folder: Path, everyone: Sequence[Performance]) -> None:
    """scores.csv, and the numbers behind each kind of curve."""
    _write_table(folder / "scores.csv", map(_scores_row, everyone))
    for kind, curve in CURVES.items():
        rows = (
            one.labels | row
            for one in everyone
            if one.votes.has_both_sides and (one.trained_on or kind != "calibration")
            for row in _rows_of(curve.table(one.votes))
        )
        _write_table(folder / f"{kind}.csv", rows)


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


def _rows_of(table: Mapping[str, Iterable[Any]]) -> Iterator[Row]:
    """A table's columns as its rows."""
    return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))


def _write_table(path: Path, rows: Iterable[Row]) -> None:
    """A CSV file that a spreadsheet opens rightly, and in which it runs no formula."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark is for Excel
        table = csv.writer(file)
        for number, row in enumerate(rows):
            table.writerows([list(row)] * (number == 0) + [list(map(_cell, row.values()))])


def _cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return inert(value) if isinstance(value, str) else value


def write_evaluation(folder: Path, name: str, answers: Answers, scores: Evaluation) -> None:
    """EVALUATION_FILES. Without votes of both sides there are no figures."""
    tested_on = PATIENTS if answers.clinical.all() else SIMULATIONS
    everyone = [
        Performance(name, tested_on, STORED, answers.votes, asdict(scores)),
        Performance(BASELINE_RULE, tested_on, None, answers.rule_votes, asdict(scores.rule)),
    ]
    _write_tables(folder, everyone)
    places = {"region": scores.regions, "zone": scores.zones}
    _write_table(folder / "places.csv", ({"place": k, **vars(v)} for k, v in places.items() if v))
    if shown := _with_curves(everyone):
        _write_curves(folder, "", {f"Tested on {tested_on}": shown})


def write_answers(path: Path, answers: Answers) -> None:
    """A line for each vote, with its labels and what `predict` says of it."""
    names = ("subject", "region", "site", "placement", "side", "answer", "p_lvot", "p_outflow")
    table = {name: getattr(answers, name) for name in (*names, "refusal")}
    table["answer"] = np.where(answers.answer == NO_SIDE, "", answers.answer)
    _write_table(path, _rows_of(table))


def write_comparison(folder: Path, results: Json) -> None:
    """COMPARISON_FILES, for the contents of a results.json."""
    by_set = {name: _performances(name, cohort) for name, cohort in results["tested_on"].items()}
    _write_tables(folder, [one for own in by_set.values() for one in own])
    _write_table(folder / "answers.csv", _answer_rows(results))
    _write_table(folder / "delong.csv", _delong_rows(results))
    for tested_on, own in by_set.items():
        panels = {title: shown for k, title in SCENARIOS.items() if (shown := _shown(own, k))}
        if panels:
            _write_curves(folder, f"{tested_on}-", panels)


def _performances(tested_on: str, cohort: Json) -> list[Performance]:
    subject, side = (np.array(cohort["votes"][key]) for key in ("subject", "side"))
    found = []
    for entry in cohort["entries"]:
        answer = np.array(entry["answer"]) if "answer" in entry else None
        votes = Votes.of(subject, side, np.array(entry["p_lvot"], float), answer)
        if scores := entry["scores"]:
            found.append(Performance(entry["name"], tested_on, entry["trained_on"], votes, scores))
    return found


def _with_curves(everyone: list[Performance]) -> list[Performance]:
    return [one for one in everyone if one.votes.has_both_sides]


def _shown(everyone: list[Performance], trained_on: str) -> list[Performance]:
    """Those of one scenario that have curves, and then the rule beside them."""
    models = _with_curves([one for one in everyone if one.trained_on == trained_on])
    return models and models + _with_curves([one for one in everyone if one.name == BASELINE_RULE])


def _answer_rows(results: Json) -> Iterator[Row]:
    for tested_on, cohort in results["tested_on"].items():
        for entry in cohort["entries"]:
            labels = {
                "tested_on": tested_on,
                "trained_on": entry["trained_on"],
                "name": entry["name"],
            }
            sides = ["" if p is None else LVOT if p >= 0.5 else RVOT for p in entry["p_lvot"]]
            answers = {"answer": entry.get("answer", sides), "p_lvot": entry["p_lvot"]}
            yield from (labels | row for row in _rows_of(cohort["votes"] | answers))


def _delong_rows(results: Json) -> Iterator[Row]:
    for tested_on, cohort in results["tested_on"].items():
        for test in cohort["delong"]:
            row = {"tested_on": tested_on}
            for place in ("first", "second"):
                entry = cohort["entries"][test[place]]
                row |= {place: entry["name"], f"{place}_trained_on": entry["trained_on"]}
            yield row | {key: test[key] for key in ("first_auc", "second_auc", "z", "p")}


def violin_figure(votes: Json, models: list[Json]) -> Figure:
    """Each model's answers by the true region, as in Chang's Figure 4B."""
    side, region = np.array(votes["side"]), np.array(votes["region"])
    order = [*REGION_SIDES, *sorted(set(region) - set(REGION_SIDES), reverse=True)]
    groups = [
        (name or f"other {own}", own, members)
        for own in (LVOT, RVOT)
        for name in order
        if (members := (side == own) & (region == name)).any()
    ]
    figure = new_figure(10, 1.0 + 1.25 * len(models))
    panels = figure.subplots(len(models), sharex=True, squeeze=False)[:, 0]
    for axes, model in zip(panels, models, strict=True):
        p_lvot = np.array(model["p_lvot"], float)
        for place, (_, own, members) in enumerate(groups):
            _violin(axes, place, p_lvot[members & ~np.isnan(p_lvot)], SIDE_COLOURS[own])
        axes.axhline(0.5, color=MUTED, linewidth=0.8, linestyle=":")
        axes.set(ylim=(-0.06, 1.06), yticks=[0, 0.5, 1], ylabel="p(LVOT)")
        axes.set_title(plain(model["name"]), loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    labels = [plain(name) for name, _, _ in groups]
    panels[-1].set_xticks(range(len(groups)), labels, rotation=25, ha="right")
    panels[-1].set_xlim(-0.6, len(groups) - 0.4)
    return figure


def _violin(axes: Axes, place: int, values: np.ndarray, colour: str) -> None:
    if len(values) < FEWEST_FOR_A_VIOLIN:
        axes.plot(np.full(len(values), place), values, "o", color=colour, markersize=4, alpha=0.6)
        return
    if np.ptp(values) > 1e-6:
        axes.violinplot(values, [place], widths=0.8, showextrema=False)
        axes.collections[-1].set(facecolor=colour, edgecolor=colour, alpha=0.45)
    axes.hlines(np.median(values), place - 0.2, place + 0.2, color=colour)


def shap_figure(shap: dict[str, float]) -> Figure:
    """The features with the highest mean absolute SHAP value, as in Zheng's Figure 6."""
    names = list(shap)[:SHOWN_FEATURES]
    figure = new_figure(10, 0.7 + 0.25 * len(names))
    axes = figure.subplots()
    axes.barh(names, [shap[name] for name in names], color=MUTED)
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.set_xlabel("Mean |SHAP|, log odds")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def comparison_page(results: Json) -> str:
    """The HTML page for the contents of a results.json."""
    cohorts = {name: _cohort(name, cohort) for name, cohort in results["tested_on"].items()}
    return render(
        "compare.html",
        "Classifiers and clinical rules, compared",
        results=results,
        cohorts=cohorts,
        rules={rule.name: rule for rule in RULES},
        titles=SCENARIOS,
        unavailable=UNAVAILABLE,
    )


def _cohort(tested_on: str, cohort: Json) -> Json:
    everyone = _performances(tested_on, cohort)
    entries = [entry | {"number": k} for k, entry in enumerate(cohort["entries"])]
    p_values = {(test["first"], test["second"]): test["p"] for test in cohort["delong"]}
    p_values |= {(second, first): p for (first, second), p in p_values.items()}
    rules = [entry for entry in entries if not entry["trained_on"]]
    yardstick = [rule for rule in rules if rule["name"] == BASELINE_RULE and rule["scores"]]
    scenarios, by_method = {}, dict[str, Json]()
    for trained_on in SCENARIOS:
        if models := [entry for entry in entries if entry["trained_on"] == trained_on]:
            scenarios[trained_on] = _scenario(cohort["votes"], models, yardstick)
            shown = _shown(everyone, trained_on)
            scenarios[trained_on]["curves"] = _curves(shown, *CURVES)
        for model in models:
            by_method.setdefault(model["name"], {})[trained_on] = model
    scored = _with_curves([one for one in everyone if not one.trained_on])
    return cohort | {
        "scenarios": scenarios,
        "gains": [
            (own[PATIENTS], own[BOTH]) for own in by_method.values() if {PATIENTS, BOTH} <= set(own)
        ],
        "rules": rules,
        "rules_roc": _curves(scored, "roc", "predictive-values"),
        "p_values": p_values,
    }


def _scenario(votes: Json, models: list[Json], yardstick: list[Json]) -> Json:
    return {
        "models": models,
        "shown": models + yardstick,
        "violins": inline(violin_figure(votes, models), "The answers by region"),
        "shap": {
            model["name"]: inline(shap_figure(model["shap"]), "The features that matter most")
            for model in models
            if "shap" in model
        },
    }


def _curves(shown: list[Performance], *kinds: str) -> Any:
    panels = [(CURVES[kind].title, kind, shown) for kind in kinds]
    return inline(curves_figure(panels), ", ".join(title for title, *_ in panels)) if shown else ""
