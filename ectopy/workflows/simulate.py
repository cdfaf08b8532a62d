"""One beat to look at: what `ectopy simulate` does."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

from ectopy.cluster.plan import check_memory, check_space, worker_bytes
from ectopy.datasets.export import csv_files
from ectopy.ecg.beats.measures import qrs_measures
from ectopy.ecg.leads import LEAD_IN_MS, LEADS
from ectopy.errors import InputError
from ectopy.files import PathLike
from ectopy.meshes.writers import VTK_CORNERS
from ectopy.report.page import INK, SIDE_COLOURS
from ectopy.report.paraview import time_series
from ectopy.report.traces import Trace, twelve_lead_figure
from ectopy.report.waves import activation_figure, body_surface_figure
from ectopy.scalars import plain_scalars
from ectopy.sim.beat import Beat, check_sites, simulate_beat
from ectopy.sim.body_surface import body_surface
from ectopy.sim.settings import HeartSource, Settings
from ectopy.sim.subject import Subject, build_subject
from ectopy.workflows.folder import check_folder, staged_results
from ectopy.workflows.mesh import save_figure

log = logging.getLogger(__name__)

FILES = {
    "ecg.png": "the 12 leads",
    "ecg.csv": "their samples in mV",
    "activation.png": "the activation map",
    "body-surface.png": "potentials on the skin",
    "heart.xdmf": "the wave, for ParaView",
    "torso.xdmf": "the skin's potentials, for ParaView",
}
_FRAMES_AT_ONCE = 32  # that wait in memory for the torso's solve


@plain_scalars
def simulate_to_folder(
    source: HeartSource,
    site: str,
    folder: PathLike,
    settings: Settings | None = None,
    every_ms: int = 5,
    threads: int | None = None,
    force: bool = False,
) -> Beat:
    """Simulate the beat from `site` (or "sinus"), and write its pictures and time series.

    The series have a frame each `every_ms`. Without `threads`, all cores are used.
    """
    settings, folder = settings or Settings(), Path(folder)
    threads = min(threads or CPU_COUNT, CPU_COUNT)
    check_sites([site], settings)
    check_memory(worker_bytes(settings))
    if not 1 <= every_ms <= 50:
        raise InputError(f"frames must be 1 to 50 ms apart, not {every_ms}")
    owner = f"simulate {source!r} {site} {every_ms} {settings.model_dump_json()}"
    check_folder(folder, [*FILES, "heart.h5", "torso.h5"], owner, force)
    log.info("Building the heart and its torso")
    subject = build_subject(source, settings)
    nodes, frames = len(subject.heart.depth), settings.window_ms // every_ms + 1
    with staged_results(folder, owner, force) as stage:
        check_space(stage.parent, 4 * nodes * (frames + 12))  # the mesh takes as much as 12 frames
        log.info("Simulating %d ms on %s nodes", settings.window_ms, f"{nodes:,}")
        beat = _simulate_series(subject, site, settings, every_ms, threads, stage)
        _write_ecg(beat, f"{subject.name}, {site} (simulated)", stage)
        activation = activation_figure(subject.heart, {site: beat.activation_ms})
        save_figure(activation, stage / "activation.png")
    return beat


def _simulate_series(
    subject: Subject, site: str, settings: Settings, every_ms: int, threads: int, folder: Path
) -> Beat:
    """The beat, with its two series and the picture of the skin written to `folder`."""
    grid, parts = subject.heart.grid, []
    waiting: dict[int, np.ndarray] = {}
    mesh = grid.nodes_mm, grid.elements[:, VTK_CORNERS]
    with time_series(folder / "heart.xdmf", *mesh, "v_mV") as (add, constants):

        def on_frame(time_ms: int, v: np.ndarray) -> None:
            if time_ms % every_ms:
                return
            if len(waiting) == _FRAMES_AT_ONCE:
                parts.append(body_surface(subject, waiting))
                waiting.clear()
            add(time_ms, v)
            waiting[time_ms] = v.copy()

        beat = simulate_beat(subject, site, settings, threads, on_frame)
        constants["activation_ms"] = beat.activation_ms
    parts.append(body_surface(subject, waiting))
    maps = replace(
        parts[0],
        times_ms=np.concatenate([part.times_ms for part in parts]),
        potentials_mv=np.vstack([part.potentials_mv for part in parts]),
    )
    with time_series(folder / "torso.xdmf", maps.points_mm, maps.quads, "potential_mV") as (add, _):
        for time_ms, potentials in zip(maps.times_ms.tolist(), maps.potentials_mv, strict=True):
            add(time_ms, potentials)
    onset, offset = beat.qrs[0] - LEAD_IN_MS
    instants = np.linspace(onset, offset, 7)[1:-1].round().astype(int).tolist()
    save_figure(body_surface_figure(subject, maps, instants), folder / "body-surface.png")
    return beat


def _write_ecg(beat: Beat, title: str, folder: Path) -> None:
    signals = beat.ecg[0]
    trace = Trace(signals, SIDE_COLOURS.get(beat.side, INK), title)
    save_figure(twelve_lead_figure([trace], beat.qrs[0].tolist()), folder / "ecg.png")
    for name, content in csv_files(signals, "ecg", simulated=True).items():
        (folder / name).write_bytes(content)


def describe_beat(beat: Beat) -> dict[str, str]:
    """A beat's measurements, at the standard placement, as labelled lines."""
    width, axis, r_ii, transition = qrs_measures(beat.ecg[0], beat.qrs[0])
    return {
        "origin": ", ".join(filter(None, [beat.side, beat.region])) or "sinus",
        "activation": f"{np.nanmax(beat.activation_ms):.0f} ms",
        "QRS": f"{width} ms, axis {axis:.0f}°, R in II {r_ii:.1f} mV",
        "transition": (*LEADS, "none")[transition],
    }
