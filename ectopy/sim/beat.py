"""Simulated beats, from their stimuli to their 12-lead ECGs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ectopy.ecg.beats.delineate import qrs_bounds
from ectopy.ecg.leads import LEAD_IN_MS
from ectopy.errors import InputError, SimulationError
from ectopy.numerics.simd import WIDTH
from ectopy.sim import eikonal
from ectopy.sim.cells.pacing import CYCLE_MS
from ectopy.sim.ectopic import beat_origin, ectopic_stimulus
from ectopy.sim.leadfield import electrodes_to_leads
from ectopy.sim.monodomain.solve import solve_monodomain
from ectopy.sim.monodomain.stepper import OnFrame
from ectopy.sim.settings import Settings
from ectopy.sim.sites import SINUS, check_sites
from ectopy.sim.subject import Subject
from ectopy.sim.tissue import Stimulus

__all__ = ["SINUS", "Beat", "check_sites", "simulate_beat", "simulate_beats"]

SILENT_SHARE = 0.002  # of the nodes may stay at rest: crumbs of muscle at a valve's edge


@dataclass(frozen=True)
class Beat:
    """A beat as P placements of the electrodes see it."""

    ecg: np.ndarray  # (P, 12, 50 + window) float32 mV at 1 kHz; the stimulus is at sample 50
    qrs: np.ndarray  # (P, 2) onset and offset in samples
    activation_ms: np.ndarray  # (N,) at the heart's nodes, from the stimulus
    side: str
    region: str
    parameters: dict[str, float]  # of the focus


def simulate_beat(
    subject: Subject,
    site: str,
    settings: Settings,
    threads: int = 1,
    on_frame: OnFrame | None = None,
) -> Beat:
    """The beat from `site`, or from the bundle of His for "sinus".

    A stimulus that does not capture, or a wave that leaves muscle at rest, raises SimulationError.

    Args:
        subject: From `build_subject`.
        site: The name of a site of origin, or "sinus".
        settings: Those of the subject. The window, the focus and the `monodomain` table may differ.
        threads: For the monodomain solver. They change no bit.
        on_frame: Called each ms with the time and the (N,) membrane potential in mV.
    """
    check_request(subject, [site], settings)
    start = _start(subject, site, settings)
    if settings.solver == "monodomain":
        return _beat(subject, start, *_monodomain(subject, start, threads, on_frame))
    [(times, potentials)] = _eikonal(subject, [start], _gains(subject))
    if on_frame:
        eikonal_frames(subject, times, start.settings, on_frame)
    return _beat(subject, start, times, potentials)


def simulate_beats(
    subject: Subject, sites: Sequence[str], settings: Settings
) -> Iterator[Beat | SimulationError]:
    """What `simulate_beat` returns or raises for each site, to the bit.

    Eikonal beats are solved sixteen at a time, which is several times as quick.

    Args:
        subject: From `build_subject`.
        sites: Their names. Each beat starts from the same state; `simulate_protocol` chains them.
        settings: As for `simulate_beat`.
    """
    check_request(subject, sites, settings)
    gains = _gains(subject) if settings.solver == "eikonal" else None
    for first in range(0, len(sites), WIDTH):
        starts = [_start(subject, site, settings) for site in sites[first : first + WIDTH]]
        waves = None if gains is None else _eikonal(subject, starts, gains)
        for i, start in enumerate(starts):
            try:
                yield _beat(subject, start, *(waves[i] if waves else _monodomain(subject, start)))
            except SimulationError as error:
                yield error.with_traceback(None)


@dataclass(frozen=True)
class _Start:
    site: str
    stimuli: list[Stimulus]
    focus: dict[str, float]
    settings: Settings  # with this beat's coupling interval


def eikonal_frames(
    subject: Subject, activation_ms: np.ndarray, settings: Settings, on_frame: OnFrame
) -> None:
    """Call `on_frame` each ms with the action potentials that hang on (N,) activation times."""
    cells, graph = _templates(subject, settings), subject.graph
    times = activation_ms[None]
    lanes = eikonal.upstrokes_and_templates(subject.tissue.grid, graph.levels, times, cells)
    for t, v in enumerate(eikonal.eikonal_voltages(lanes[0][:, 0], lanes[1][:, 0], cells.traces)):
        on_frame(t, v)


def _templates(subject: Subject, settings: Settings) -> eikonal.Templates:
    cells, window_ms = settings.monodomain, settings.window_ms
    conductances = subject.tissue.conductances
    return eikonal.templates(cells.cell_model, window_ms, cells.coupling_ms, conductances)


def check_request(subject: Subject, sites: Sequence[str], settings: Settings) -> None:
    """Refuse unknown sites, and settings that would have built another subject."""
    check_sites(sites, settings)
    built, given = _decisive(subject.settings), _decisive(settings)
    for key, value in built.items():
        if given.get(key) != value:
            raise InputError(
                f"{subject.name} was built with {key} = {value!r}, and these settings have "
                f"{given.get(key)!r}; build the subject again with them"
            )


def _decisive(settings: Settings) -> dict[str, object]:
    """The settings that go into a subject, by their keys in a study file."""
    keys = {name: getattr(settings, name) for name in Settings.model_fields if name != "window_ms"}
    traits, cells = dict(keys.pop("population")), dict(keys.pop("monodomain"))
    keys["monodomain.pacing"] = cells["pacing"]
    if cells["pacing"] == "tissue":
        keys |= {f"monodomain.{name}": value for name, value in cells.items()}
    return keys | {f"population.{n}": x for n, x in traits.items() if not n.startswith("focus_")}


def _start(subject: Subject, site: str, settings: Settings) -> _Start:
    if site != SINUS:
        return _Start(
            site, *ectopic_stimulus(subject.heart, subject.tissue, site, settings), settings
        )
    # A sinus beat comes on time, whatever the ectopic beats' coupling interval.
    return _Start(site, subject.sinus_stimuli, {}, rested(settings))


def rested(settings: Settings) -> Settings:
    """`settings` for a beat that comes a whole cycle after the last one."""
    on_time = settings.monodomain.model_copy(update={"coupling_ms": CYCLE_MS})
    return settings.model_copy(update={"monodomain": on_time})


def padded(signals: np.ndarray) -> np.ndarray:
    """(..., 50 + T) float32: signals (..., T) after the lead-in of every simulated ECG."""
    return np.pad(signals, [(0, 0)] * (signals.ndim - 1) + [(LEAD_IN_MS, 0)]).astype(np.float32)


def _beat(subject: Subject, start: _Start, times: np.ndarray, potentials: np.ndarray) -> Beat:
    _check_wave(times, start.settings.window_ms, f"{subject.name}, site {start.site}")
    ecg = padded(electrodes_to_leads(potentials))
    qrs = np.array([qrs_bounds(placement) for placement in ecg])
    origin = beat_origin(subject.heart, start.site, start.settings)
    return Beat(ecg, qrs, times, *origin, start.focus)


def _gains(subject: Subject) -> np.ndarray:
    """Against the first electrode, which is left out: the other 80 fill whole vectors."""
    fields = subject.lead_fields
    return eikonal.node_gains(subject.dipoles.probe, fields[1:] - fields[0])


def _eikonal(
    subject: Subject, starts: list[_Start], gains: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each beat's activation times, and the potentials at the electrodes."""
    times = eikonal.activation_times(subject.graph, [start.stimuli for start in starts])
    potentials = np.zeros((len(starts), 1 + gains.shape[1], starts[0].settings.window_ms), "f4")
    sinus = np.array([start.site == SINUS for start in starts])
    for alike in filter(len, map(np.flatnonzero, (sinus, ~sinus))):
        traces = _templates(subject, starts[alike[0]].settings)
        potentials[alike, 1:] = eikonal.eikonal_signals(subject.graph, times[alike], gains, traces)
    return list(zip(times, potentials, strict=True))


def _monodomain(
    subject: Subject, start: _Start, threads: int = 1, on_frame: OnFrame | None = None
) -> tuple[np.ndarray, np.ndarray]:
    wave = solve_monodomain(
        subject.tissue,
        start.stimuli,
        subject.dipoles.probe,
        start.settings.window_ms,
        start.settings.monodomain,
        threads,
        on_frame,
        None if start.site == SINUS else subject.paced_states,
    )
    with threadpool_limits(1):  # a product's last bits depend on how threads share it
        return wave.activation_ms, subject.lead_fields @ (wave.signals - wave.signals[:, :1])


def _check_wave(activation_ms: np.ndarray, window_ms: int, where: str) -> None:
    reached = activation_ms < window_ms
    if reached.mean() < 0.01:
        raise SimulationError(
            f"{where}: the stimulus did not capture; raise population.focus_radius_mm, or "
            "monodomain.coupling_ms if the muscle had not recovered"
        )
    if reached.mean() < 1 - SILENT_SHARE:
        slow = np.nanmax(activation_ms) > window_ms - 5
        cause = f"was still running after {window_ms} ms" if slow else "blocked"
        advice = "lengthen --window" if slow else "use a finer grid or faster speeds"
        raise SimulationError(
            f"{where}: the wave {cause}, with {1 - reached.mean():.1%} of the muscle at rest; "
            f"{advice}"
        )
