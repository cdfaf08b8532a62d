"""The report of `ectopy compare`, drawn from results.json."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from ectopy.ml.baselines.compare import BOTH, PATIENTS, SIMULATIONS, Json
from ectopy.ml.rules import BASELINE_RULE, RULES, UNAVAILABLE
from ectopy.origins import LVOT, REGION_SIDES, RVOT
from ectopy.report.page import INK, MUTED, SIDE_COLOURS, inline, new_figure, plain, render

FEWEST_FOR_A_VIOLIN = 8  # fewer votes are drawn as dots
SHOWN_FEATURES = 12


def roc_figure(votes: Json, entries: list[Json]) -> Figure:
    """Each entry's ROC curve, with a dot where it really cuts."""
    figure = new_figure(10, 4.2)
    axes, beside = figure.subplots(1, 2, width_ratios=(4, 5))
    lvot = np.array(votes["side"]) == LVOT
    colours = colormaps["tab10" if len(entries) <= 10 else "tab20"]
    among_models = any(entry["trained_on"] for entry in entries)
    for k, entry in enumerate(entries):
        p_lvot, scores = np.array(entry["p_lvot"], float), entry["scores"]
        answered = ~np.isnan(p_lvot)
        false, true, _ = roc_curve(lvot[answered], p_lvot[answered])
        aside = among_models and not entry["trained_on"]
        colour, line = (INK, "--") if aside else (colours(k % colours.N), "-")
        label = f"AUC {scores['auc']:.3f}: {plain(entry['name'])}"
        axes.plot(false, true, line, color=colour, linewidth=1.4, label=label)
        axes.plot(1 - scores["specificity"], scores["sensitivity"], "o", color=colour, markersize=5)
    axes.plot([0, 1], [0, 1], ":", color=MUTED, linewidth=0.8)
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity (LVOT)", aspect="equal")
    beside.legend(*axes.get_legend_handles_labels(), loc="center left", frameon=False)
    beside.set_axis_off()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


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
    cohorts = {name: _cohort(cohort) for name, cohort in results["tested_on"].items()}
    return render(
        "compare.html",
        "Classifiers and clinical rules, compared",
        results=results,
        cohorts=cohorts,
        rules={rule.name: rule for rule in RULES},
        unavailable=UNAVAILABLE,
    )


def _cohort(cohort: Json) -> Json:
    entries = [entry | {"number": k} for k, entry in enumerate(cohort["entries"])]
    p_values = {(test["first"], test["second"]): test["p"] for test in cohort["delong"]}
    p_values |= {(second, first): p for (first, second), p in p_values.items()}
    rules = [entry for entry in entries if not entry["trained_on"]]
    yardstick = [rule for rule in rules if rule["name"] == BASELINE_RULE and rule["scores"]]
    scenarios, by_method = {}, dict[str, Json]()
    for trained_on in (SIMULATIONS, PATIENTS, BOTH):
        if models := [entry for entry in entries if entry["trained_on"] == trained_on]:
            scenarios[trained_on] = _scenario(cohort["votes"], models, yardstick)
        for model in models:
            by_method.setdefault(model["name"], {})[trained_on] = model
    scored = [rule for rule in rules if rule["scores"]]
    return cohort | {
        "scenarios": scenarios,
        "gains": [
            (own[PATIENTS], own[BOTH]) for own in by_method.values() if {PATIENTS, BOTH} <= set(own)
        ],
        "rules": rules,
        "rules_roc": _roc(cohort["votes"], scored),
        "p_values": p_values,
    }


def _scenario(votes: Json, models: list[Json], yardstick: list[Json]) -> Json:
    shown = models + yardstick
    return {
        "models": models,
        "shown": shown,
        "roc": _roc(votes, shown),
        "violins": inline(violin_figure(votes, models), "The answers by region"),
        "shap": {
            model["name"]: inline(shap_figure(model["shap"]), "The features that matter most")
            for model in models
            if "shap" in model
        },
    }


def _roc(votes: Json, entries: list[Json]) -> Any:
    curves = [entry for entry in entries if entry["scores"]["auc"] is not None]
    return inline(roc_figure(votes, curves), "ROC curves") if curves else ""
