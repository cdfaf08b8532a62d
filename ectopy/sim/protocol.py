"""Several stimuli in one run of the tissue, and all that can be seen of the answer."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from math import nan
from typing import NamedTuple

import numpy as np

from ectopy.errors import InputError, SimulationError
from ectopy.meshes.builtin_torso import Build
from ectopy.meshes.torso import Organ
from ectopy.sim import crossings, eikonal
from ectopy.sim.beat import Beat, check_request, eikonal_frames, padded, rested, simulate_beat
from ectopy.sim.cells.pacing import CYCLE_MS
from ectopy.sim.ectopic import ectopic_stimulus
from ectopy.sim.electrograms import Leads, lead_gains, read_leads
from ectopy.sim.leadfield import electrodes_to_leads, lead_fields
from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.monodomain.solve import solve_monodomain
from ectopy.sim.monodomain.stepper import OnFrame
from ectopy.sim.settings import LONGEST_WINDOW_MS, Settings
from ectopy.sim.sites import SINUS, check_sites
from ectopy.sim.subject import MISPLACEMENT_TRAITS, POSE_TRAITS, Subject
from ectopy.sim.tissue import Stimulus

log = logging.getLogger(__name__)

MOST_STIMULI = 500
ONE_WAVE_MS = 150  # no muscle recovers so soon, so stimuli this close together make one wave
WHOLE_BEAT_MS = 600
_OF_THE_VIEW = {  # the traits and settings that leave a wave as it is, or are compared by trait
    *(*POSE_TRAITS, *MISPLACEMENT_TRAITS, *(trait.name for trait in fields(Build)), "bmi"),
    *(f"sigma_{organ.name.lower()}" for organ in Organ),
    *("torso_resolution_mm", "placements", "limb_electrodes", "window_ms", "population"),
}


class Timed(NamedTuple):
    """A site, and when it is stimulated."""

    site: str
    start_ms: float


@dataclass(frozen=True)
class Response:
    """What a heart of N nodes did with S stimuli. Signals are at 1 kHz, with time 0 at sample 50.

    Row k of the two maps holds each node's k-th action potential, and NaN where it had none. That
    is the k-th beat, as long as every beat reaches all the muscle.
    """

    ecg: np.ndarray  # (P, 12, 50 + window) mV, for each placement of the electrodes
    leads: dict[str, np.ndarray]  # (50 + window,) mV of each lead that was asked for
    stimuli: tuple[Timed, ...]  # (S,) each one's site and start_ms, in the order given
    captured: np.ndarray  # (S,) bool: whether it started a wave
    activation_ms: np.ndarray  # (beats, N) when V rose through -20 mV
    repolarisation_ms: np.ndarray  # (beats, N) when it then fell through -70 mV
    beat: Beat | None  # for one site without a time, what `simulate_beat` gives
    subject: Subject = field(repr=False)
    moments: np.ndarray = field(repr=False)  # (3 D, window) µA mm of the subject's dipoles

    def seen_in(self, other: Subject) -> np.ndarray:
        """(P, 12, 50 + window) mV: the ECG of the same wave in another pose or body.

        Args:
            other: The same heart, built with other traits of pose, torso or electrodes.
        """
        _check_same_heart(self.subject, other)
        own, theirs = self.subject.heart.grid, other.heart.grid
        turn = own.axes.T @ theirs.axes
        positions = (self.subject.dipoles.positions_mm - own.origin_mm) @ turn + theirs.origin_mm
        gains = lead_fields(other.conductor, other.electrodes_mm, positions)
        turned = np.float32(turn) @ gains.reshape(len(gains), 3, -1)
        return padded(electrodes_to_leads(turned.reshape(gains.shape) @ self.moments))


def simulate_protocol(
    subject: Subject,
    sites: Iterable[str | tuple[str, float]],
    settings: Settings,
    leads: Leads = (),
    threads: int = 1,
    on_frame: OnFrame | None = None,
) -> Response:
    """Stimulate sites at given times in one run of the tissue, which starts at rest.

    A stimulus in refractory muscle is no error: `captured` reports it. One site without a time
    gives the premature beat of `simulate_beat` instead.

    Args:
        subject: From `build_subject`.
        sites: Each as `"lcc@400"` or `("lcc", 400)`, in ms; "sinus" is a site too.
        settings: As for `simulate_beat`. Their `window_ms` is the length of the run.
        leads: To record besides the twelve: V7 to V9, V3R to V6R, Frank's X, Y and Z, a site for
            the unipolar electrogram at its focus, or `"tip=10,-20,5"` for one at a point in mm.
            A dictionary may give names and points.
        threads: For the monodomain solver.
        on_frame: Called each ms with the time and the (N,) membrane potential in mV.
    """
    stimuli, timed = read_stimuli(sites, settings)
    check_protocol(stimuli, settings)
    check_request(subject, [one.site for one in stimuli], settings)
    wanted = read_leads(leads, settings)
    watch = _Watch(subject, lead_gains(subject, wanted, settings), settings.window_ms, on_frame)
    if timed:
        captured, activation_ms = _run(subject, stimuli, settings, threads, watch)
        beat, ecg = None, padded(electrodes_to_leads(subject.lead_fields @ watch.moments.T))
    else:
        beat = simulate_beat(subject, stimuli[0].site, settings, threads, watch)
        captured, later, ecg = np.ones(1, bool), watch.rises.times_ms[1:], beat.ecg
        activation_ms = np.vstack([beat.activation_ms, later[np.isfinite(later).any(axis=1)]])
    return Response(
        ecg,
        dict(zip(wanted, padded(watch.leads.T), strict=True)),
        stimuli,
        captured,
        activation_ms,
        crossings.repolarisations(activation_ms, watch.falls.times_ms),
        beat,
        subject,
        watch.moments.T,
    )


def read_stimuli(
    sites: Iterable[str | tuple[str, float]], settings: Settings
) -> tuple[tuple[Timed, ...], bool]:
    """The stimuli, and whether they are more than one site without a time."""
    given = [sites] if isinstance(sites, str) else list(sites)
    if not 1 <= len(given) <= MOST_STIMULI:
        raise InputError(f"give 1 to {MOST_STIMULI} stimuli, not {len(given)}")
    stimuli = tuple(_timed(one, settings) for one in given)
    check_sites([one.site for one in stimuli], settings)
    return stimuli, given != [stimuli[0].site]


def _timed(given: str | tuple[str, float], settings: Settings) -> Timed:
    if isinstance(given, str) and ("@" not in given or given in settings.custom_sites):
        return Timed(given, 0.0)
    try:
        site, time = given.rsplit("@", 1) if isinstance(given, str) else given
        timed = Timed(str(site), float(time))
    except (TypeError, ValueError):
        timed = Timed("", nan)
    latest = LONGEST_WINDOW_MS - crossings.SHORTEST_MS
    if not 0 <= timed.start_ms <= latest:
        raise InputError(f"{given!r}: give a site and a time of 0 to {latest:,} ms, as lcc@400")
    return timed


def whole_window_ms(stimuli: Sequence[Timed]) -> int:
    """A window that holds the last beat's T wave, as far as any can."""
    return min(round(max(one.start_ms for one in stimuli)) + WHOLE_BEAT_MS, LONGEST_WINDOW_MS)


def check_protocol(stimuli: Sequence[Timed], settings: Settings) -> None:
    """Refuse stimuli that the window or the solver cannot hold."""
    starts = [one.start_ms for one in stimuli]
    if settings.solver == "eikonal" and np.ptp(starts) > ONE_WAVE_MS:
        raise InputError(
            f"the eikonal solver activates the muscle once, so its stimuli must lie within "
            f"{ONE_WAVE_MS} ms of each other; use the monodomain solver"
        )
    if max(starts) + crossings.SHORTEST_MS > settings.window_ms:
        raise InputError(
            f"a window of {settings.window_ms} ms does not show what the stimulus at "
            f"{max(starts):g} ms does; lengthen --window (window_ms) to {whole_window_ms(stimuli)}"
        )


class _Watch:
    """What is kept of each frame."""

    def __init__(
        self, subject: Subject, gains: np.ndarray, window_ms: int, on_frame: OnFrame | None
    ) -> None:
        self._probe, self._gains, self._on_frame = subject.dipoles.probe, gains, on_frame
        self.moments = np.empty((window_ms, self._probe.shape[0]), np.float32)
        self.leads = np.empty((window_ms, len(gains)), np.float32)
        self.rises = crossings.upstrokes(gains.shape[1])
        self.falls = crossings.downstrokes(gains.shape[1])

    def __call__(self, t_ms: int, v: np.ndarray) -> None:
        if t_ms == 0:
            self._first = v.copy()
        change = v - self._first
        self.moments[t_ms], self.leads[t_ms] = self._probe @ change, self._gains @ change
        self.rises.follow(t_ms, v)
        self.falls.follow(t_ms, v)
        if self._on_frame:
            self._on_frame(t_ms, v)


def _run(
    subject: Subject, stimuli: Sequence[Timed], settings: Settings, threads: int, watch: _Watch
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the stimuli captured, and the (beats, N) activation times."""
    cells, usual = settings.monodomain, MonodomainSettings()
    if cells.coupling_ms not in (usual.coupling_ms, CYCLE_MS) or cells.pacing != usual.pacing:
        log.warning("timed stimuli start from rested cells; coupling_ms and pacing have no effect")
    settings = rested(settings)
    currents = [_currents(subject, one, settings) for one in stimuli]
    together = [current for own in currents for current in own]
    if settings.solver == "eikonal":
        times = eikonal.activation_times(subject.graph, [together])
        eikonal_frames(subject, times[0], settings, watch)
        times[times >= settings.window_ms] = np.nan
    else:
        window_ms, cells = settings.window_ms, settings.monodomain
        solve_monodomain(subject.tissue, together, None, window_ms, cells, threads, watch)
        times = watch.rises.times_ms
    captured = np.array([any(crossings.captures(times, one) for one in own) for own in currents])
    if not captured.any():
        raise SimulationError(
            f"{subject.name}: no stimulus captured; raise population.focus_radius_mm"
        )
    return captured, times[np.isfinite(times).any(axis=1)]


def _currents(subject: Subject, timed: Timed, settings: Settings) -> list[Stimulus]:
    site, start_ms = timed
    own = (
        subject.sinus_stimuli
        if site == SINUS
        else ectopic_stimulus(subject.heart, subject.tissue, site, settings)[0]
    )
    return [replace(one, start_ms=one.start_ms + start_ms) for one in own]


def _check_same_heart(one: Subject, other: Subject) -> None:
    def decisive(subject: Subject) -> dict[str, object]:
        keys = {name: getattr(subject.settings, name) for name in Settings.model_fields}
        keys |= {"name": subject.name, **subject.parameters}
        return {name: value for name, value in keys.items() if name not in _OF_THE_VIEW}

    ours, theirs = decisive(one), decisive(other)
    if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
        raise InputError(
            f"the two subjects differ in {differing[0]}, so the wave would too; only the pose, "
            "the torso and the electrodes may"
        )
