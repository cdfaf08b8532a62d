"""What `ectopy compare` and `ectopy evaluate` write: the page, the tables and the figures."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ectopy.ml.baselines.compare import BOTH, PATIENTS, SIMULATIONS, STORED, Json
from ectopy.ml.evaluation import Answers, Evaluation
from ectopy.ml.rules import BASELINE_RULE, RULES, UNAVAILABLE
from ectopy.ml.scores import NO_SIDE, Votes
from ectopy.origins import LVOT, REGION_SIDES, RVOT
from ectopy.report.page import MUTED, SIDE_COLOURS, inline, new_figure, plain, render
from ectopy.report.performance import (
    CURVES,
    FORMATS,
    Performance,
    Row,
    curves_figure,
    rows_of,
    write_curves,
    write_table,
    write_tables,
)

FEWEST_FOR_A_VIOLIN = 8  # fewer votes are drawn as dots
SHOWN_FEATURES = 12
SCENARIOS = {
    STORED: "Stored models",
    **{name: f"Trained on {name}" for name in (SIMULATIONS, PATIENTS, BOTH)},
}
_TABLES = [f"{name}.csv" for name in ("scores", *CURVES)]
_FIGURES = [f"{kind}.{suffix}" for kind in CURVES for suffix in FORMATS]
EVALUATION_FILES = [*_TABLES, "places.csv", *_FIGURES]
COMPARISON_FILES = [
    *_TABLES,
    *("answers.csv", "delong.csv"),
    *(f"{tested_on}-{name}" for tested_on in (SIMULATIONS, PATIENTS) for name in _FIGURES),
]


def write_evaluation(folder: Path, name: str, answers: Answers, scores: Evaluation) -> None:
    """EVALUATION_FILES. Without votes of both sides there are no figures."""
    tested_on = PATIENTS if answers.clinical.all() else SIMULATIONS
    everyone = [
        Performance(name, tested_on, STORED, answers.votes, asdict(scores)),
        Performance(BASELINE_RULE, tested_on, None, answers.rule_votes, asdict(scores.rule)),
    ]
    write_tables(folder, everyone)
    places = {"region": scores.regions, "zone": scores.zones}
    write_table(folder / "places.csv", ({"place": k, **vars(v)} for k, v in places.items() if v))
    if shown := _with_curves(everyone):
        write_curves(folder, "", {f"Tested on {tested_on}": shown})


def write_answers(path: Path, answers: Answers) -> None:
    """A line for each vote, with its labels and what `predict` says of it."""
    names = ("subject", "region", "site", "placement", "side", "answer", "p_lvot", "p_outflow")
    table = {name: getattr(answers, name) for name in (*names, "refusal")}
    table["answer"] = np.where(answers.answer == NO_SIDE, "", answers.answer)
    write_table(path, rows_of(table))


def write_comparison(folder: Path, results: Json) -> None:
    """COMPARISON_FILES, for the contents of a results.json."""
    by_set = {name: _performances(name, cohort) for name, cohort in results["tested_on"].items()}
    write_tables(folder, [one for own in by_set.values() for one in own])
    write_table(folder / "answers.csv", _answer_rows(results))
    write_table(folder / "delong.csv", _delong_rows(results))
    for tested_on, own in by_set.items():
        panels = {title: shown for k, title in SCENARIOS.items() if (shown := _shown(own, k))}
        if panels:
            write_curves(folder, f"{tested_on}-", panels)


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
            yield from (labels | row for row in rows_of(cohort["votes"] | answers))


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
