"""DICOM waveforms (PS3.3, C.10.9)."""

import io
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ectopy.ecg.findings import Finding
from ectopy.ecg.leads import LEADS, lead_named, millivolts_per
from ectopy.ecg.quality import IN_TURN
from ectopy.ecg.recording import Channels, aligned, check_length, lead_channels
from ectopy.errors import EctopyError, InputError
from ectopy.extras import require

# SCP-ECG's lead numbers, which the MDC codes (2:n) and the older SCPECG codes (5.6.3-9-n) share.
_NUMBERS = (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8, 65)
_CODES = {
    f"{prefix}{number}": lead
    for prefix in ("2:", "5.6.3-9-")
    for number, lead in zip(_NUMBERS, (*LEADS, "-aVR"), strict=True)
}
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_LOOSE, _DOUBTFUL = {"DISCONNECTED", "INVALID", "TEST DATA"}, {"QUESTIONABLE", "UNCALIBRATED"}


class _Lead(NamedTuple):
    label: str
    samples: np.ndarray  # in steps, from 0 V
    gain: float | None  # mV per step
    start_s: float
    status: set[str]


def read_dicom(path: Path) -> Channels:
    """The leads of the rhythm strip, rather than those of a median beat."""
    pydicom = require("pydicom", "formats")
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about attributes that are never used here
            bare = file.read(4) == b"DICM"  # the preamble is missing, but not the prefix
            source = io.BytesIO(bytes(128) + b"DICM" + file.read()) if bare else path
            dataset = pydicom.dcmread(source, force=True)
            if not dataset.get("WaveformSequence"):
                raise InputError("holds no DICOM waveform; it may be a picture or a report")
            groups = _rhythm_groups(dataset.WaveformSequence)
            order = ">" if dataset.original_encoding[1] is False else "<"
            leads = [lead for group in groups for lead in _leads(group, order)]
            fs = float(groups[0].SamplingFrequency)
            starts = [round(lead.start_s * fs) for lead in leads]
    except EctopyError:
        raise
    except Exception as error:  # pydicom parses lazily, and fails in many ways
        raise InputError(f"is a damaged or cut-short DICOM file ({str(error)[:200]})") from error
    samples = aligned([lead.samples for lead in leads], starts)
    labels, gains = [lead.label for lead in leads], [lead.gain for lead in leads]
    loose = [lead.label for lead in leads if lead.status & _LOOSE]
    doubts = [
        Finding("flagged-leads", f"the file flags {lead.label} as {status.lower()}")
        for lead in leads
        for status in sorted(lead.status & _DOUBTFUL)
        if lead.label not in loose
    ]
    return Channels(samples, labels, fs, gains, doubts, loose=loose)


def _label(channel: Any) -> str:
    for source in channel.get("ChannelSourceSequence") or ():
        code, meaning = str(source.get("CodeValue")), str(source.get("CodeMeaning"))
        if lead := _CODES.get(code) or (lead_named(meaning) and meaning):
            return lead
    return str(channel.get("ChannelLabel", ""))


def _lead_names(group: Any) -> set[str | None]:
    return {lead_named(_label(channel)) for channel in group.ChannelDefinitionSequence} - {None}


def _rhythm_groups(groups: Any) -> list[Any]:
    """The multiplex group with the most ECG samples, and those like it that hold other leads."""

    def layout(group: Any) -> tuple[int, float]:
        return int(group.NumberOfWaveformSamples), float(group.SamplingFrequency)

    first, *others = sorted(groups, key=lambda group: -len(_lead_names(group)) * layout(group)[0])
    chosen, taken = [first], _lead_names(first)
    if len(taken) < 8 and _are_in_turn(groups):
        raise InputError(IN_TURN)
    for group in others:
        if (names := _lead_names(group)) and not names & taken and layout(group) == layout(first):
            chosen.append(group)
            taken |= names
    return chosen


def _are_in_turn(groups: Any) -> bool:
    """Whether one group ends before another starts, and the two have no lead in common."""
    spans = []
    for group in groups[:50]:
        start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
        duration_s = int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)
        spans.append((start_s, start_s + 0.9 * duration_s, _lead_names(group)))
    return any(a[1] <= b[0] and a[2] and b[2] and not a[2] & b[2] for a in spans for b in spans)


def _leads(group: Any, order: str) -> list[_Lead]:
    channels = list(group.ChannelDefinitionSequence)
    picked = lead_channels([_label(channel) for channel in channels])
    check_length(length := int(group.NumberOfWaveformSamples))
    if (encoding := group.WaveformSampleInterpretation) not in _TYPES:
        raise InputError(f"its samples are encoded as {encoding}, which is not used for ECGs")
    if (width := int(group.NumberOfWaveformChannels)) != len(channels):
        raise InputError(f"promises {width} channels and describes {len(channels)}")
    dtype = order + _TYPES[encoding]
    stored = np.frombuffer(group.WaveformData, dtype, length * width).reshape(length, width)
    samples = stored.T[picked].astype(np.float32)
    if any(padding := group.get("WaveformPaddingValue") or b""):  # every signal passes through 0
        samples[samples == np.frombuffer(padding, dtype, 1)[0]] = np.nan
    return [_lead(group, channels[k], x) for k, x in zip(picked, samples, strict=True)]


def _lead(group: Any, channel: Any, samples: np.ndarray) -> _Lead:
    def number(name: str, default: float = 0, item: Any = channel) -> float:
        return float(item.get(name) or default)

    step = number("ChannelSensitivity", 1) * number("ChannelSensitivityCorrectionFactor", 1)
    units = channel.get("ChannelSensitivityUnitsSequence")
    unit = millivolts_per(str(units[0].CodeValue)) if units else None
    skew = number("ChannelTimeSkew", number("ChannelSampleSkew") / float(group.SamplingFrequency))
    start_s = number("MultiplexGroupTimeOffset", item=group) / 1000 + skew + number("ChannelOffset")
    from_zero = samples + number("ChannelBaseline") / step  # the baseline is in physical units
    status = channel.get("ChannelStatus") or ()
    flags = {flag.upper() for flag in ([status] if isinstance(status, str) else status)}
    return _Lead(_label(channel), from_zero, unit and unit * step, start_s, flags)
