"""DICOM waveforms (PS3.3, C.10.9), through pydicom."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ectopy.deferred import require
from ectopy.ecg.leads import LEADS, lead_named, millivolts_per
from ectopy.ecg.quality import IN_TURN, computed_leads
from ectopy.ecg.recording import (
    Channels,
    aligned,
    check_length,
    end_to_end,
    gains_of,
    lead_channels,
)
from ectopy.errors import EctopyError, Finding, InputError

# SCP-ECG's lead numbers, which the MDC codes (2:n) and the older SCPECG codes (5.6.3-9-n) share.
_NUMBERS = (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8, 65)
_CODES = {
    f"{prefix}{number}": lead
    for prefix in ("2:", "5.6.3-9-")
    for number, lead in zip(_NUMBERS, (*LEADS, "-aVR"), strict=True)
}
# Electrode placements (CID 3263) whose twelve leads are computed, as MDC and SCPECG code them.
_COMPUTED_FROM = {"10:11269": "Frank", "10:11270": "non-standard", "10:11283": "Frank"}
_COMPUTED_FROM |= {"5.4.5-33-1-5": "Frank", "5.4.5-33-1-6": "non-standard"}
_LOOSE, _DOUBTFUL = {"DISCONNECTED", "INVALID", "TEST DATA"}, {"QUESTIONABLE", "UNCALIBRATED"}
SHORTEST_STRIP_S = 2.0  # a median beat is shorter


class _Lead(NamedTuple):
    label: str
    samples: np.ndarray  # in steps, from 0 V
    step: float
    unit: float | None  # in mV
    start_s: float
    status: set[str]


def read_dicom(path: Path) -> Channels:
    """The leads of the rhythm strips, rather than those of a median beat."""
    pydicom = require("pydicom", "formats")
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter(
                "ignore", UserWarning
            )  # about attributes that are never used here
            bare = file.read(4) == b"DICM"  # the preamble is missing, but not the prefix
            source = io.BytesIO(bytes(128) + b"DICM" + file.read()) if bare else path
            dataset = pydicom.dcmread(source, force=True)
            if not dataset.get("WaveformSequence"):
                raise InputError("holds no DICOM waveform; it may be a picture or a report")
            strips = [
                _strip(dataset, groups) for groups in _rhythm_groups(dataset.WaveformSequence)
            ]
            computed = computed_leads("\n".join(_placements(dataset)))
    except EctopyError:
        raise
    except Exception as error:  # pydicom parses lazily, and fails in many ways
        raise InputError(f"is a damaged or cut-short DICOM file ({str(error)[:200]})") from error
    channels = end_to_end(strips)
    return replace(channels, findings=[*channels.findings, *computed])


def _placements(dataset: Any) -> Iterator[str]:
    """What the file says of where its leads come from."""
    for item in dataset.get("AcquisitionContextSequence") or ():
        for code in item.get("ConceptCodeSequence") or ():
            source = _COMPUTED_FROM.get(code.get("CodeValue"))
            yield f"derived from {source}" if source else str(code.get("CodeMeaning"))
    for group in dataset.WaveformSequence:
        for channel in group.ChannelDefinitionSequence:
            if lead_named(_label(channel)) in LEADS[6:]:
                yield str(channel.get("ChannelDerivationDescription"))


def _strip(dataset: Any, groups: list[Any]) -> Channels:
    leads = [lead for group in groups for lead in _leads(dataset, group)]
    fs = float(groups[0].SamplingFrequency)
    starts = [round(lead.start_s * fs) for lead in leads]
    samples = aligned([lead.samples for lead in leads], starts)
    gains, calibrated = gains_of([lead.step for lead in leads], [lead.unit for lead in leads])
    loose = [lead.label for lead in leads if lead.status & _LOOSE]
    doubts = [
        Finding("flagged-leads", f"the file flags {lead.label} as {status.lower()}")
        for lead in leads
        for status in sorted(lead.status & _DOUBTFUL)
        if lead.label not in loose
    ]
    return Channels(
        samples,
        [lead.label for lead in leads],
        fs,
        gains,
        doubts,
        loose=loose,
        calibrated=calibrated,
    )


def _label(channel: Any) -> str:
    for source in channel.get("ChannelSourceSequence") or ():
        code, meaning = str(source.get("CodeValue")), str(source.get("CodeMeaning"))
        if lead := _CODES.get(code) or (lead_named(meaning) and meaning):
            return lead
    return str(channel.get("ChannelLabel", ""))


def _lead_names(group: Any) -> set[str | None]:
    return {lead_named(_label(channel)) for channel in group.ChannelDefinitionSequence} - {None}


def _rhythm_groups(groups: Any) -> list[list[Any]]:
    """The multiplex groups of each strip: one, or several of one length that hold other leads."""

    def layout(group: Any) -> tuple[int, float]:
        return int(group.NumberOfWaveformSamples), float(group.SamplingFrequency)

    first = max(
        groups,
        key=lambda g: (
            min(len(_lead_names(g)), 8) * (not _is_median(g)),
            len(_lead_names(g)) * layout(g)[0],
        ),
    )
    chosen, taken = [first], _lead_names(first)
    if len(taken) < 8 and _are_in_turn(groups):
        raise InputError(IN_TURN)
    strips = []
    for group in groups:
        names = _lead_names(group)
        if group is first:
            strips.append(chosen)
        elif names and not names & taken and layout(group) == layout(first):
            chosen.append(group)
            taken |= names
        elif (
            len(names) >= 8
            and not _is_median(group)
            and group.get("WaveformOriginality") != "DERIVED"
        ):
            strips.append([group])
    return strips


def _is_median(group: Any) -> bool:
    return int(group.NumberOfWaveformSamples) < SHORTEST_STRIP_S * float(group.SamplingFrequency)


def _are_in_turn(groups: Any) -> bool:
    """Whether one group ends before another starts, and the two have no lead in common."""
    spans = []
    for group in groups[:50]:
        start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
        duration_s = int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)
        spans.append((start_s, start_s + 0.9 * duration_s, _lead_names(group)))
    return any(a[1] <= b[0] and a[2] and b[2] and not a[2] & b[2] for a in spans for b in spans)


def _leads(dataset: Any, group: Any) -> list[_Lead]:
    channels = list(group.ChannelDefinitionSequence)
    picked = lead_channels([_label(channel) for channel in channels])
    check_length(int(group.NumberOfWaveformSamples))
    if (encoding := group.WaveformSampleInterpretation) in ("MB", "AB"):
        raise InputError(f"its samples are encoded as {encoding}, which is not used for ECGs")
    if (width := int(group.NumberOfWaveformChannels)) != len(channels):
        raise InputError(f"promises {width} channels and describes {len(channels)}")
    index = [id(other) for other in dataset.WaveformSequence].index(id(group))
    stored = require("pydicom.waveforms", "formats").multiplex_array(dataset, index, as_raw=True)
    if dataset.original_encoding[1] is False:  # pydicom takes all samples as little-endian
        stored = stored.view(stored.dtype.newbyteorder(">"))
    samples = stored.T[picked].astype(np.float32)
    if any(padding := group.get("WaveformPaddingValue") or b""):  # every signal passes through 0
        samples[samples == np.frombuffer(padding, stored.dtype, 1)[0]] = np.nan
    return [_lead(group, channels[k], x) for k, x in zip(picked, samples, strict=True)]


def _lead(group: Any, channel: Any, samples: np.ndarray) -> _Lead:
    def number(name: str, default: float = 0, item: Any = channel) -> float:
        return float(item.get(name) or default)

    step = number("ChannelSensitivity", 1) * number("ChannelSensitivityCorrectionFactor", 1)
    units = channel.get("ChannelSensitivityUnitsSequence")
    unit = (
        millivolts_per(str(units[0].CodeValue)) if units and number("ChannelSensitivity") else None
    )
    skew = number("ChannelTimeSkew", number("ChannelSampleSkew") / float(group.SamplingFrequency))
    start_s = number("MultiplexGroupTimeOffset", item=group) / 1000 + skew + number("ChannelOffset")
    from_zero = samples + number("ChannelBaseline") / step  # the baseline is in physical units
    status = channel.get("ChannelStatus") or ()
    flags = {flag.upper() for flag in ([status] if isinstance(status, str) else status)}
    return _Lead(_label(channel), from_zero, step, unit, start_s, flags)
