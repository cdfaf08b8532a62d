"""A beat or a protocol to look at: what `ectopy simulate` does."""

import csv
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

from ectopy.cluster.plan import check_memory, check_space, worker_bytes
from ectopy.datasets.export import csv_files
from ectopy.ecg.beats.measures import qrs_measures
from ectopy.ecg.leads import LEAD_IN_MS, LEADS
from ectopy.errors import InputError
from ectopy.files import PathLike, check_folder, inert, staged_results
from ectopy.meshes.writers import VTK_CORNERS
from ectopy.report.page import INK, SIDE_COLOURS
from ectopy.report.paraview import time_series
from ectopy.report.traces import Trace, twelve_lead_figure
from ectopy.report.waves import activation_figure, body_surface_figure, leads_figure
from ectopy.scalars import plain_scalars
from ectopy.sim.beat import Beat
from ectopy.sim.electrograms import BodySurface, Leads, forward_solve, read_leads
from ectopy.sim.protocol import Response, check_protocol, read_stimuli, simulate_protocol
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.subject import build_subject
from ectopy.workflows.mesh import save_figure

log = logging.getLogger(__name__)

FILES = {
    "ecg.png": "the 12 leads",
    "ecg.csv": "their samples in mV",
    "stimuli.csv": "the stimuli",
    "activation.png": "the activation map",
    "repolarisation.png": "the repolarisation map",
    "body-surface.png": "potentials on the skin",
    "heart.xdmf": "the wave, for ParaView",
    "torso.xdmf": "the skin's potentials, for ParaView",
}
LEAD_FILES = {"leads.png": "the other leads", "leads.csv": "those samples in mV"}
MOST_MAPS, MOST_PANELS = 4, 16  # that are drawn, of the beats and of the other leads


@plain_scalars
def simulate_to_folder(
    source: HeartSource,
    site: str | Sequence[str | tuple[str, float]],
    folder: PathLike,
    settings: Settings | None = None,
    every_ms: int = 5,
    threads: int | None = None,
    force: bool = False,
    leads: Leads = (),
) -> Beat | Response:
    """Simulate a beat or a protocol, and write its pictures, tables and time series.

    Args:
        source: The number of a built-in heart, or a HeartFile.
        site: A site of origin or "sinus"; or a list of stimuli, as for `simulate_protocol`.
        folder: To write in.
        settings: How to simulate; by default as in the demo.
        every_ms: The time between the series' frames, 1 to 50.
        threads: By default one a core.
        force: Replace files that an equal call did not write.
        leads: To record besides the twelve, as for `simulate_protocol`.

    Returns:
        The Beat for a site's name, and otherwise the Response.
    """
    settings, folder = settings or Settings(), Path(folder)
    threads = min(threads or CPU_COUNT, CPU_COUNT)
    (stimuli, timed), wanted = read_stimuli(site, settings), read_leads(leads, settings)
    check_protocol(stimuli, settings)
    check_memory(worker_bytes(settings))
    if not 1 <= every_ms <= 50:
        raise InputError(f"frames must be 1 to 50 ms apart, not {every_ms}")
    asked = stimuli if timed else [stimuli[0].site]
    owner = f"simulate {source!r} {asked} {wanted} {every_ms} {settings.model_dump_json()}"
    check_folder(folder, [*written_files(wanted), "heart.h5", "torso.h5"], owner, force)
    log.info("Building the heart and its torso")
    subject = build_subject(source, settings, threads)
    grid, frames = subject.heart.grid, settings.window_ms // every_ms + 1
    nodes, mesh = len(grid.nodes), (grid.nodes_mm, grid.elements[:, VTK_CORNERS])
    with staged_results(folder, owner, force) as stage:
        check_space(stage.parent, 4 * nodes * (frames + 12))  # the mesh takes as much as 12 frames
        log.info("Simulating %d ms on %s nodes", settings.window_ms, f"{nodes:,}")
        with time_series(stage / "heart.xdmf", *mesh, "v_mV") as (add, constants):

            def on_frame(time_ms: int, v: np.ndarray) -> None:
                if time_ms % every_ms == 0:
                    add(time_ms, v)

            response = simulate_protocol(subject, asked, settings, wanted, threads, on_frame)
            for kind in ("activation", "repolarisation"):
                for number, times in enumerate(getattr(response, f"{kind}_ms"), 1):
                    constants[f"{kind}_ms" if number == 1 else f"{kind}_{number}_ms"] = times
        _write_signals(response, stage)
        _write_maps(response, stage)
        _write_skin(response, every_ms, stage)
    return response.beat if isinstance(site, str) and response.beat else response


def written_files(leads: Leads) -> dict[str, str]:
    """The files that are worth opening, with what each holds."""
    return FILES | LEAD_FILES if leads else FILES


def _write_signals(response: Response, folder: Path) -> None:
    beat, signals, stimuli = response.beat, response.ecg[0], response.stimuli
    names = [one.site for one in stimuli]
    title = f"{response.subject.name}, {', '.join(dict.fromkeys(names))} (simulated)"
    trace = Trace(signals, SIDE_COLOURS.get(beat.side, INK) if beat else INK, title)
    marks = beat.qrs[0].tolist() if beat else [LEAD_IN_MS + one.start_ms for one in stimuli]
    columns = 6 if signals.shape[1] < 800 else 2 if signals.shape[1] < 3000 else 1
    figure = twelve_lead_figure([trace], marks, columns, (10, 4.6) if columns == 6 else (13, 12))
    save_figure(figure, folder / "ecg.png")
    for name, content in csv_files(signals, "ecg", simulated=True).items():
        (folder / name).write_bytes(content)
    fates = zip(map(inert, names), stimuli, response.captured, strict=True)
    rows = [(name, f"{one.start_ms:g}", int(captured)) for name, one, captured in fates]
    _write_table(folder / "stimuli.csv", ["site", "start_ms", "captured"], rows)
    if leads := response.leads:
        samples = np.transpose([*leads.values()]).tolist()
        lines = ([t, *(f"{x:.5f}" for x in values)] for t, values in enumerate(samples))
        _write_table(folder / "leads.csv", ["time_ms", *map(inert, leads)], lines)
        save_figure(leads_figure(dict([*leads.items()][:MOST_PANELS])), folder / "leads.png")


def _write_table(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _write_maps(response: Response, folder: Path) -> None:
    """The times of a protocol's beats are drawn from each one's start."""
    names, starts = [response.stimuli[0].site], np.zeros(1)
    if not response.beat:
        starts = np.floor(np.nanmin(response.activation_ms[:MOST_MAPS], axis=1))
        names = [f"beat {number} at {start:.0f} ms" for number, start in enumerate(starts, 1)]
    for kind in ("activation", "repolarisation"):
        times = getattr(response, f"{kind}_ms")[: len(names)] - starts[:, None]
        figure = activation_figure(
            response.subject.heart, dict(zip(names, times, strict=True)), kind
        )
        save_figure(figure, folder / f"{kind}.png")


def _write_skin(response: Response, every_ms: int, folder: Path) -> None:
    subject, moments = response.subject, response.moments[:, ::every_ms]
    points, quads = subject.torso.skin_mesh()
    times_ms = every_ms * np.arange(moments.shape[1])
    maps = BodySurface(points, quads, times_ms, forward_solve(subject, moments, points).T)
    with time_series(folder / "torso.xdmf", points, quads, "potential_mV") as (add, _):
        for time_ms, potentials in zip(times_ms.tolist(), maps.potentials_mv, strict=True):
            add(time_ms, potentials)
    first, last = np.nanpercentile(response.activation_ms[0], [0, 99])
    instants = np.linspace(first, last, 7)[1:-1]
    figure = body_surface_figure(subject, maps, instants.round().astype(int).tolist())
    save_figure(figure, folder / "body-surface.png")


def describe_response(response: Response) -> dict[str, str]:
    """A lone beat's measurements, or what each stimulus and beat did, as labelled lines."""
    if beat := response.beat:
        width, axis, r_ii, transition = qrs_measures(beat.ecg[0], beat.qrs[0])
        return {
            "origin": ", ".join(filter(None, [beat.side, beat.region])) or "sinus",
            "activation": f"{np.nanmax(beat.activation_ms):.0f} ms",
            "repolarisation": _span(response.repolarisation_ms[0], beat.activation_ms),
            "QRS": f"{width} ms, axis {axis:.0f}°, R in II {r_ii:.1f} mV",
            "transition": (*LEADS, "none")[transition],
        }
    lines = {}
    for number, (one, captured) in enumerate(zip(response.stimuli, response.captured, strict=True)):
        fate = "captured" if captured else "not captured"
        lines[f"stimulus {number + 1}"] = f"{one.site} at {one.start_ms:g} ms, {fate}"
    maps = zip(response.activation_ms, response.repolarisation_ms, strict=True)
    for number, (rises, falls) in enumerate(maps, 1):
        share = np.isfinite(rises).mean()
        part = f" in {100 * share:.2g}% of the muscle" if share < 0.995 else ""
        lines[f"beat {number}"] = (
            f"activation {_span(rises, rises)}{part}; repolarisation {_span(falls, rises)}"
        )
    return lines


def _span(times_ms: np.ndarray, activation_ms: np.ndarray) -> str:
    if np.isfinite(times_ms).sum() < 0.995 * np.isfinite(activation_ms).sum():
        return "not complete"
    return f"{np.nanmin(times_ms):.0f} to {np.nanmax(times_ms):.0f} ms"
