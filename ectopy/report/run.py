"""The report of `ectopy run`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ectopy.datasets.file import Dataset
from ectopy.ecg.beats.measures import qrs_measures
from ectopy.ecg.leads import LEADS
from ectopy.ml.evaluation import Evaluation
from ectopy.ml.scores import Scores
from ectopy.origins import LVOT, REGION_SIDES, RVOT
from ectopy.report.hearts import sites_figure
from ectopy.report.page import SIDE_COLOURS, inline, render
from ectopy.report.traces import Trace, twelve_lead_figure
from ectopy.report.waves import activation_figure, torso_figure
from ectopy.sim.beat import simulate_beat
from ectopy.sim.settings import Settings
from ectopy.sim.sites import site_origin
from ectopy.sim.subject import build_subject
from ectopy.studies.study import Study

FINEST_MM = 0.8  # a finer study's maps are redrawn at this spacing, so that the report is quick
MOST_TRACES = 40  # a side
_TYPICAL = {LVOT: "lcc", RVOT: "anteroseptal-1"}


def run_report(
    study: Study,
    data: Dataset,
    unseen: Scores | None,
    rule: Scores,
    clinical: Evaluation | None,
    names: Mapping[str, str],
) -> str:
    """The page. `names` gives the files of the model and the recording, and that one's site."""
    settings = _map_settings(study)
    subject = build_subject(study.sources[0], settings)
    heart = subject.heart
    mapped = [_typical_site(study, side) for side in (RVOT, LVOT)]
    maps = {site: simulate_beat(subject, site, settings).activation_ms for site in mapped}
    sites = sites_figure(heart, {site: heart.sites[site] for site in study.sites})
    figures = {
        "sites": inline(sites, "The heart with its sites of origin", "png"),
        "torso": inline(torso_figure(subject), "The torso with its electrodes", "png"),
        "activation": inline(activation_figure(heart, maps), "Activation maps", "png"),
        "ecgs": inline(sides_figure(data), "The 12-lead ECGs by side", "png"),
    }
    return render(
        "run.html",
        "Simulated outflow tract beats, and a classifier trained on them",
        study=study,
        rows=len(data),
        heart=heart.name,
        maps=settings,
        figures=figures,
        by_site=_site_rows(study, data),
        unseen=unseen,
        rule=rule,
        clinical=clinical,
        names=names,
    )


def _map_settings(study: Study) -> Settings:
    chosen = study.monodomain
    if study.resolution_mm >= FINEST_MM and (chosen.path, chosen.pacing) == ("fast", "cells"):
        return study.settings
    quicker = {
        "solver": "eikonal",
        "resolution_mm": max(study.resolution_mm, FINEST_MM),
        "monodomain": chosen.model_copy(update={"pacing": "cells"}),
    }
    return study.settings.model_copy(update=quicker)


def _typical_site(study: Study, side: str) -> str:
    own = [site for site in study.sites if site_origin(site, study).side == side]
    return own[0] if own and _TYPICAL[side] not in own else _TYPICAL[side]


def sides_figure(data: Dataset) -> Figure:
    """Beats at the standard placement, thin, under the mean of each side."""
    thin, means = [], []
    for side in (RVOT, LVOT):
        beats = data.ecg[(data.side == side) & (data.placement == 0)]
        shown = np.linspace(0, len(beats) - 1, min(len(beats), MOST_TRACES)).astype(int)
        thin.append(Trace(beats[shown], SIDE_COLOURS[side], alpha=0.12))
        label = f"{side}: mean of {len(beats):,} beats"
        means.append(Trace(beats.mean(axis=0), SIDE_COLOURS[side], label))
    return twelve_lead_figure(thin + means, size=(11, 6))


def _site_rows(study: Study, data: Dataset) -> list[dict[str, object]]:
    """One for each named site, then one for the foci of each region."""
    groups = {site: data.site == site for site in study.sites}
    foci = ~np.isin(data.site, study.sites)
    groups |= {f"foci: {region}": foci & (data.region == region) for region in REGION_SIDES}
    return [_site_row(data, name, own) for name, own in groups.items() if own.any()]


def _site_row(data: Dataset, site: str, own: np.ndarray) -> dict[str, object]:
    """Medians over the hearts, at the standard placement."""
    rows = np.flatnonzero(own & (data.placement == 0))
    measures = [qrs_measures(data.ecg[row], data.qrs[row]) for row in rows]
    width, axis, r_ii, transition = np.quantile(measures, 0.5, axis=0, method="lower")
    return {
        "site": site,
        "side": data.side[rows[0]],
        "qrs_ms": width,
        "axis_deg": axis,
        "r_ii": r_ii,
        "transition": (*LEADS, "none")[int(transition)],
    }
