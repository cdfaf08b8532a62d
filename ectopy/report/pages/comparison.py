"""The report of `ectopy compare`."""

from typing import Any

from ectopy.ml.rivals.bedside.rules import BASELINE_RULE, RULES, UNAVAILABLE
from ectopy.ml.rivals.comparing.comparison import Json
from ectopy.ml.rivals.comparing.contest import BOTH, PATIENTS, SIMULATIONS
from ectopy.report.figures.comparison import roc_figure, shap_figure, violin_figure
from ectopy.report.page import inline, render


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
