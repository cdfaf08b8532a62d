"""What is wrong with a recording. Signals are (12, T), with NaN for gaps."""

import re

import numpy as np

from ectopy.ecg.filters import MAINS_HZ, median, runs
from ectopy.ecg.leads import LEADS, limb_leads
from ectopy.errors import Finding, InputError

STILL_MS = 30  # no heart leaves all leads at exactly one value for this long, then jumps
EDGE_MS = 12  # of a pulse
STEP_SHARE = 0.08  # of a QRS's height: a smaller step does no harm
IN_QRS = 0.4  # of the largest lead's span, from the baseline: farther than a T wave goes
LIMB_TOLERANCE = 0.1  # of the limb leads' RMS
MISLABELLED = 0.25  # of that RMS: more than filters and noise explain
DEAD_S = 2.0  # a lead that holds one value this long has lost contact
CLIPPED_MS = 12
IN_TURN = (
    "its leads were not recorded at the same time but one after another, as on a printout,"
    " so no beat shows in all of them; export the full, simultaneous 12-lead recording"
)
_MOST_COMPARED = 2500  # samples, evenly spread
_LIMBS = limb_leads(np.array([1.0, 0.0]), np.array([0.0, 1.0]))  # (6, 2): each from I and II
_COMPUTED = re.compile(
    r"\bEASI\b|(?i:\b(deriv|comput|calculat|synthesi|reconstruct)\w* ([\w-]+ ){0,3}"
    r"(from|using) (the )?(?P<system>EASI|Frank|XYZ|VCG|Dower|non-standard|reduced)\b)"
)


def unpadded(signals: np.ndarray) -> slice:
    """The samples between the stretches at either end in which all (C, T) leads hold one value."""
    same = np.ones(signals.shape[1] - 1, bool)
    for x in signals:
        same &= (x[1:] == x[:-1]) | np.isnan(x).all()
    before, after = (int(side.argmin()) + int(side[0]) for side in (same, same[::-1]))
    return slice(before, signals.shape[1] - after)


def _height(signals: np.ndarray, fs: float) -> float:
    """Of the usual QRS in the largest lead. Unlike a lead's span, it does not grow with drift."""
    lag = min(round(0.1 * fs), signals.shape[1] - 1)
    return deflection(signals[:, lag:] - signals[:, :-lag], np.ones((1, 1)), fs)


def filler(signals: np.ndarray, fs: float) -> np.ndarray:
    """(T,) bool: where all of the (C, T) leads hold still, if they step into or out of it."""
    same = np.ones(signals.shape[1] - 1, bool)
    for x in signals:
        same &= (x[1:] == x[:-1]) | (np.isnan(x[1:]) & np.isnan(x[:-1]))
    still = runs(same)
    still = still[still[:, 1] - still[:, 0] >= STILL_MS * fs / 1000]
    mask = np.zeros(signals.shape[1], bool)
    if not len(still):
        return mask
    span = np.nan_to_num(np.fmax.reduce(signals, 1) - np.fmin.reduce(signals, 1)).max()
    least = STEP_SHARE * min(span, _height(signals, fs) or span)

    def change(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        ends = signals[:, np.clip([one, other], 0, len(mask) - 1)]
        return np.nan_to_num(np.abs(ends[:, 0] - ends[:, 1])).max(axis=0)

    def steps(edge: np.ndarray, way: int) -> np.ndarray:
        """A wave that starts steeply, as a simulated one may, goes on as steeply."""
        jump = change(edge, edge + way)
        return (jump > least) & (jump > 2 * change(edge + way, edge + 2 * way))

    first, last = still.T
    stepped = steps(first, -1) | steps(last, 1)
    if last[-1] == len(same):  # padding that holds the last value has no step, but may cut a QRS
        moments = np.linspace(0, first[-1], 51).astype(int)
        stepped[-1] |= median(change(moments, np.full_like(moments, last[-1]))) > IN_QRS * span
    pulse = (first[1:] - last[:-1] <= EDGE_MS * fs / 1000) & (change(first[1:], last[:-1]) > least)
    for start, stop in [*still[stepped], *zip(first[:-1][pulse], last[1:][pulse], strict=True)]:
        mask[start : stop + 1] = True
    return mask


def named(leads: list[str], singular: str, plural: str) -> str:
    """As "lead V2 is" or "leads V2, V6 are"."""
    if len(leads) == 1:
        return f"lead {leads[0]} {singular}"
    return f"leads {', '.join(leads)} {plural}"


def check_simultaneous(signals: np.ndarray, fs: float) -> None:
    """Refuse leads that were recorded in turn, whether each keeps its place in time or not."""
    width = min(signals.shape[1], round(0.25 * fs))
    blocks = signals[:, : signals.shape[1] // width * width].reshape(len(signals), -1, width)
    live = (np.fmax.reduce(blocks, axis=2) > np.fmin.reduce(blocks, axis=2)).astype(np.float32)
    live = live[live.sum(axis=1) >= 4]
    together, lengths = live @ live.T, live.sum(axis=1)
    apart = together <= np.maximum(0.1 * np.minimum.outer(lengths, lengths), 1)
    if apart.any(axis=1).sum() >= 6 or _are_two_moments(
        signals[:6, : round(20 * fs) : max(1, int(fs // 250))]
    ):
        raise InputError(IN_TURN)


def _are_two_moments(limbs: np.ndarray) -> bool:
    """Whether I, II and III agree, and so do aVR, aVL and aVF, but the two sets are unrelated."""
    limbs = limbs[:, ~np.isnan(limbs).any(axis=0)].astype(float)
    if limbs.shape[1] < 100:
        return False
    limbs -= limbs.mean(axis=1, keepdims=True)
    i, ii, iii, *_ = limbs
    if (ii - i - iii).std() >= LIMB_TOLERANCE * limbs[:3].std():
        return False
    unexplained = limbs[3:].T - limbs[:2].T @ np.linalg.lstsq(limbs[:2].T, limbs[3:].T)[0]
    size = limbs[3:].std()
    return bool(limbs[3:].sum(axis=0).std() < LIMB_TOLERANCE * size < 0.2 * unexplained.std())


def blank_dead_stretches(signals: np.ndarray, gains: np.ndarray, fs: float) -> list[str]:
    """Set to NaN, in place, flat leads and stretches, and leads that are mostly gaps.

    Returns the flat leads. `gains` are the leads' mV per unit, or NaN.
    """
    spans = np.fmax.reduce(signals, axis=1) - np.fmin.reduce(signals, axis=1)
    is_flat = _is_tiny(spans)
    if np.isfinite(gains[spans > 0]).all():  # the leads may differ in unit
        is_flat &= _is_tiny(spans * np.abs(np.nan_to_num(gains)))
    signals[is_flat] = np.nan
    for x in signals:
        if np.count_nonzero(same := x[1:] == x[:-1]) < DEAD_S * fs:
            continue
        still = runs(same)
        for start, stop in still[still[:, 1] - still[:, 0] >= DEAD_S * fs]:
            x[start : stop + 1] = np.nan
    filled = np.array([np.count_nonzero(~np.isnan(x)) for x in signals])
    signals[filled < 0.5 * filled.max()] = np.nan
    return [lead for lead, flat in zip(LEADS, is_flat, strict=True) if flat]


def _is_tiny(spans: np.ndarray) -> np.ndarray:
    return spans <= 0.01 * (median(spans[spans > 0]) if (spans > 0).any() else 0)


def clipping(signals: np.ndarray, fs: float) -> list[Finding]:
    """Name the leads that run steeply into a ceiling or a floor and stay there."""
    clipped = [
        lead
        for lead, x in zip(LEADS, signals, strict=True)
        if not np.isnan(x).all() and (_has_ceiling(x, fs) or _has_ceiling(-x, fs))
    ]
    text = f"{named(clipped, 'is', 'are')} clipped: peaks are cut off"
    return [Finding("clipped", text)] if clipped else []


def _has_ceiling(x: np.ndarray, fs: float) -> bool:
    top, least = np.fmax.reduce(x), max(3, CLIPPED_MS * fs / 1000)
    if np.count_nonzero(x == top) < least:
        return False
    plateaus, span = runs(x == top), top - np.nanmin(x)
    plateaus = plateaus[plateaus[:, 1] - plateaus[:, 0] >= least]
    if not len(plateaus) or top - np.nanmedian(x) < 0.1 * span:
        return False
    steps = np.abs(np.diff(x[:100_000]))
    quantum = steps[steps > 0].min(initial=span)
    reach = round(0.006 * fs)
    flanks = x[np.clip(plateaus + np.array([-reach, reach - 1]), 0, len(x) - 1)]
    return bool((top - flanks > max(0.05 * span, 6 * quantum)).all(axis=1).any())


def deflection(signals: np.ndarray, scale: np.ndarray, fs: float) -> float:
    """The usual peak-to-peak size, over two seconds, of the largest lead under (12, 1) `scale`."""
    width = min(signals.shape[1], round(2 * fs))
    blocks = signals[:, : signals.shape[1] // width * width].reshape(len(signals), -1, width)
    spans = np.fmax.reduce(blocks, axis=2) - np.fmin.reduce(blocks, axis=2)
    spans = np.fmax.reduce(spans * np.abs(scale))
    return float(median(spans[spans > 0])) if (spans > 0).any() else 0.0


def limb_error(signals: np.ndarray) -> float:
    """How far the limb leads are from being views of one heart: the worst residual over the RMS."""
    limbs = signals[:6, :: max(1, signals.shape[1] // _MOST_COMPARED)].astype(float)
    present = ~np.isnan(limbs).all(axis=1)
    limbs, views = limbs[present], _LIMBS[present]
    limbs = limbs[:, ~np.isnan(limbs).any(axis=0)]
    if len(limbs) < 3 or limbs.shape[1] < 2:
        return 0.0
    limbs -= limbs.mean(axis=1, keepdims=True)
    residual = limbs[2:] - views[2:] @ np.linalg.solve(views[:2], limbs[:2])
    return float(residual.std(axis=1).max() / (limbs.std() or 1))


def gains_break_limb_leads(samples: np.ndarray, gains: np.ndarray) -> bool:
    """Whether the limb leads agree as stored, and disagree once the gains are applied."""
    samples = samples[:6, :: max(1, samples.shape[1] // _MOST_COMPARED)]
    stored, scaled = limb_error(samples), limb_error(samples * gains[:6, None])
    return scaled > 2 * stored + 0.01 and stored < 2 * LIMB_TOLERANCE


def without_hum(signals: np.ndarray, fs: float) -> np.ndarray:
    """Averaged over a cycle of each mains frequency, which keeps what the leads owe each other."""
    kernel = np.convolve(np.ones(round(fs / MAINS_HZ[0])), np.ones(round(fs / MAINS_HZ[1])))
    return np.array([np.convolve(x, kernel / kernel.sum(), "valid") for x in signals])


def limb_faults(signals: np.ndarray, fs: float) -> list[Finding]:
    """Say so if the limb leads disagree in their beats, most of the time.

    Hum, drift and a calibration pulse may differ between leads that are all rightly named.
    """
    if limb_error(signals) < LIMB_TOLERANCE:
        return []
    width, lag = round(2 * fs), round(0.016 * fs)
    starts = np.linspace(
        0, max(0, signals.shape[1] - width), min(signals.shape[1] // width, 30) + 1
    )
    errors = []
    for start in starts.astype(int):
        smooth = without_hum(signals[:6, start : start + width], fs)
        errors.append(limb_error(smooth[:, lag:] - smooth[:, :-lag]))
    if (error := median([e for e in errors if e] or [0])) < LIMB_TOLERANCE:
        return []
    text = (
        f"the limb leads break III = II - I or its like for aVR, aVL and aVF, by {error:.0%}:"
        " leads may be mislabelled, or scaled or filtered one by one"
    )
    return [Finding("mislabelled-leads", text, stops=bool(error >= MISLABELLED))]


def computed_leads(remarks: str) -> list[Finding]:
    """Stop an answer if a file's `remarks` say that its leads come from another lead system."""
    said = _COMPUTED.search(remarks.replace("_", " "))
    return [computed_from(said["system"] or said[0])] if said else []


def computed_from(system: str) -> Finding:
    """That the twelve leads were computed from another lead `system`."""
    text = (
        f"the file says that its leads are computed from {system} leads, not recorded, so their"
        " shapes cannot place an origin; use a standard 12-lead recording"
    )
    return Finding("computed-leads", text, stops=True)


def complete_limb_leads(signals: np.ndarray, loose: list[str]) -> list[str]:
    """Compute absent limb leads in place, from any two that are there.

    Returns the `loose` leads that have a signal, with those computed from one.
    """
    absent = np.isnan(signals).all(axis=1)
    is_loose = np.isin(LEADS, loose) & ~absent
    if len(wanted := np.flatnonzero(absent[:6])) in range(1, 5):
        known = sorted(np.flatnonzero(~absent[:6]), key=lambda k: bool(is_loose[k]))[:2]
        weights = _LIMBS[wanted] @ np.linalg.inv(_LIMBS[known])
        signals[wanted] = weights.astype(np.float32) @ signals[known]
        is_loose[wanted] = is_loose[known].any()
    return np.array(LEADS)[is_loose].tolist()


def absences(
    signals: np.ndarray, fs: float, flat: list[str], recorded: slice, start_s: float
) -> list[Finding]:
    """Name the gaps in the `recorded` part, and the leads that are missing or flat."""
    holes = np.isnan(signals)
    lacking = holes.all(axis=1)
    holes[:, : recorded.start] = holes[:, recorded.stop :] = False
    findings = []
    lost = [lead for lead, lacks in zip(LEADS, lacking, strict=True) if lacks]
    for leads, fault in (
        ([lead for lead in lost if lead in flat], "flat"),
        (
            [lead for lead in flat if lead not in lost],
            "flat, and computed from the other limb leads",
        ),
        ([lead for lead in lost if lead not in flat], "missing"),
    ):
        if leads:
            findings.append(Finding("missing-leads", f"{named(leads, 'is', 'are')} {fault}"))
    if len(gaps := runs(holes[~lacking].any(axis=0))):
        leads = [lead for k, lead in enumerate(LEADS) if not lacking[k] and holes[k].any()]
        who = "all leads have" if len(leads) == len(LEADS) else named(leads, "has", "have")
        text = (
            f"{who} gaps: {len(gaps)} lasting {np.diff(gaps).sum() / fs:.3g} s in all,"
            f" the first at {start_s + gaps[0, 0] / fs:.2f} s"
        )
        findings.append(Finding("gaps", text))
    return findings
