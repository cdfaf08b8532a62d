"""What ECG carts export: GE MUSE, HL7 aECG, Philips Sierra XML and SCP-ECG.

The last two are compressed, and ecgdatakit decodes them. The first two are plain and the commonest,
so they are read here, without that large and optional library.
"""

import base64
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, tostring

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ectopy.deferred import require
from ectopy.ecg.leads import LEADS, lead_named, millivolts_per
from ectopy.ecg.quality import IN_TURN, computed_from, computed_leads
from ectopy.ecg.recording import Channels, aligned, end_to_end, gains_of, lead_channels
from ectopy.errors import Finding, InputError
from ectopy.text import decode

LARGEST_BYTES = 256 << 20
DEEPEST = 100
MOST_ELEMENTS = 1_000_000
MOST_STRIPS = 1000
_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_UNREAD_ROOTS = {
    "CardiologyXML": "GE CardioSoft",
    "sapphire": "GE Sapphire",
    "SchillerEDI": "Schiller",
}


def read_xml(path: Path) -> Channels:
    """The rhythm strip in a MUSE, aECG or Philips file."""
    root = _parse(path)
    if root.tag == "RestingECG":
        return _muse(root)
    if root.tag == "AnnotatedECG":
        return _aecg(root)
    if root.tag == "restingecgdata":
        return _philips(root)
    is_mortara = root.tag == "ECG" and root.find("CHANNEL") is not None
    if maker := "Mortara" if is_mortara else _UNREAD_ROOTS.get(root.tag):
        raise InputError(f"is {maker} XML, which is not read; export it as HL7 aECG or DICOM")
    raise InputError(
        f"is XML with the root <{root.tag[:40]}>, and neither GE MUSE nor HL7 aECG nor Philips"
    )


def _parse(path: Path) -> Element:
    """The tree, with no namespaces in its tags."""
    if path.stat().st_size > LARGEST_BYTES:
        raise InputError(f"is larger than {LARGEST_BYTES >> 20} MiB, the limit for XML")
    # Editors change the encoding and leave the declaration.
    text = re.sub(r"^<\?xml[^>]*>", "", decode(path.read_bytes()).lstrip())
    if text.count("<") - text.count("</") > MOST_ELEMENTS:
        raise InputError(f"has over {MOST_ELEMENTS:,} elements, the limit")
    try:
        root = fromstring(text)
    except DefusedXmlException as error:
        raise InputError("declares XML entities, which no ECG export needs") from error
    except ParseError as error:
        raise InputError(f"is damaged or cut-short XML ({error})") from error
    level = [root]
    for _ in range(DEEPEST):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"has over {DEEPEST} levels of elements, the limit")
    return root


def _field(element: Element, name: str, default: str | None = None) -> str:
    if (text := (element.findtext(name) or "").strip() or default) is None:
        raise InputError(f"a <{element.tag}> has no <{name}>")
    return text


def _muse(root: Element) -> Channels:
    waveforms = [w for w in root.iter("Waveform") if w.find("LeadData") is not None]
    if not waveforms:
        raise InputError("is a MUSE file without waveforms; export it again with them")
    strips = [w for w in waveforms if _field(w, "WaveformType", "").lower() == "rhythm"]
    if strips:
        return end_to_end([_muse_waveform(strip) for strip in strips])
    median = _muse_waveform(waveforms[0])
    text = "the file holds only a median beat, not the rhythm strip"
    return replace(median, findings=[Finding("recording", text), *median.findings])


def _muse_waveform(waveform: Element) -> Channels:
    fs = float(_field(waveform, "SampleBase")) * 10 ** float(
        _field(waveform, "SampleExponent", "0")
    )
    leads = waveform.findall("LeadData")
    leads = [leads[k] for k in lead_channels([_field(lead, "LeadID") for lead in leads])]
    for offset in ("LeadTimeOffset", "LeadOffsetFirstSample"):
        if len({_field(lead, offset, "0") for lead in leads}) > 1:
            raise InputError(IN_TURN)
    rows, steps, units, findings = [], [], [], []
    for lead in leads:
        data = base64.b64decode(_field(lead, "WaveFormData"))
        name, size = _field(lead, "LeadID"), int(_field(lead, "LeadSampleSize", "2"))
        if size not in (1, 2, 4):
            raise InputError(f"lead {name} has samples of {size} bytes")
        if len(data) < size * int(_field(lead, "LeadSampleCountTotal", "0")):
            raise InputError(f"lead {name} is cut short")
        if int(_field(lead, "LeadDataCRC32", "0")) % 2**32 not in (0, zlib.crc32(data)):
            findings.append(_failed_checksum(f"lead {name}"))
        rows.append(np.frombuffer(data, f"<i{size}"))
        steps.append(float(_field(lead, "LeadAmplitudeUnitsPerBit", "0").replace(",", ".")))
        units.append(millivolts_per(_field(lead, "LeadAmplitudeUnits", "uV")))
    gains, calibrated = gains_of(steps, units)
    labels = [_field(lead, "LeadID") for lead in leads]
    off = [lead for lead in leads if _field(lead, "LeadOff", "").lower() in ("true", "1")]
    loose = [_field(lead, "LeadID") for lead in off]
    samples = aligned(rows, [0] * len(rows))
    return Channels(
        samples, labels, fs, gains, findings, loose=loose, calibrated=calibrated and any(steps)
    )


def _aecg(root: Element) -> Channels:
    """Every rhythm series, in order of time; or else the representative beat."""
    series = [s for s in root.iter("series") if s.find("component/sequenceSet") is not None]
    rhythms = [s for s in series if s.find("code[@code='REPRESENTATIVE_BEAT']") is None]
    moments: dict[str, list[Element]] = {}  # series that start at once show the same beats
    for k, one in enumerate(rhythms or (series or list(root.iter("derivedSeries")))[:1]):
        clocks = [*one.iterfind("component/sequenceSet//head"), *one.iterfind("effectiveTime/low")]
        times = [re.match(r"(\d{14})\.?(\d*)", clock.get("value", "")) for clock in clocks]
        moment = next((f"{t[1]}.{t[2]:0<6}" for t in times if t), f"unknown {k:06}")
        moments.setdefault(moment, []).extend(one.findall("component/sequenceSet"))
    if not any(moments.values()):
        raise InputError("is an aECG file without waveforms")
    if len(moments) > MOST_STRIPS:
        raise InputError(f"has over {MOST_STRIPS:,} series, the limit")
    strips = [strip for _, sets in sorted(moments.items()) if (strip := _aecg_strip(sets))]
    lead_channels([label for strip in strips for label in strip.labels or ()])
    channels = end_to_end(strips)
    makers = [x for tag in ("manufacturedSeriesDevice", "controlVariable") for x in root.iter(tag)]
    said = [f"{x.text} {x.get('displayName')}" for maker in makers for x in maker.iter()]
    return replace(channels, findings=computed_leads("\n".join(said)))


def _aecg_strip(sets: list[Element]) -> Channels | None:
    """Sequence sets may each hold some of the leads, or of the time. None if they hold no lead."""
    parts = sorted(map(_sequence_set, sets), key=lambda part: -len(part[2]))
    parts = [part for part in parts if part[2] and part[1] == parts[0][1]]
    labels = list(dict.fromkeys(label for _, _, leads in parts for label in leads))
    if not labels:
        return None
    fs = parts[0][1]
    pieces = [(label, x, start) for start, _, leads in parts for label, x in leads.items()]
    if len(pieces) > 20 * len(labels):
        raise InputError("splits its leads into more than 20 sequence sets")
    starts = [round((start - parts[0][0]) * (fs or 0)) for _, _, start in pieces]
    rows = aligned([x for _, x, _ in pieces], starts)
    owners = np.array([label for label, _, _ in pieces])
    samples = np.stack([reduce(_first_known, rows[owners == label]) for label in labels])
    return Channels(samples, labels, fs, [1.0] * len(labels))


def _first_known(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(one), other, one)


def _sequence_set(element: Element) -> tuple[float, float | None, dict[str, np.ndarray]]:
    """The start in seconds, the rate, and the leads in mV."""
    start, fs, leads = 0.0, None, {}
    for sequence in element.iterfind("component/sequence"):
        code = sequence.find("code")
        name = "" if code is None else code.get("code", "")
        if name.startswith("TIME"):
            fs = 1 / _quantity(sequence, "increment", _SECONDS_PER.get)
            start = _start_s(sequence, absolute="ABSOLUTE" in name)
        elif lead := lead_named(name):
            digits = np.array(_field(sequence, "value/digits").split(), np.float32)
            has_origin = sequence.find("value/origin") is not None
            origin = _quantity(sequence, "origin", millivolts_per) if has_origin else 0
            leads[lead] = origin + _quantity(sequence, "scale", millivolts_per) * digits
    return start, fs, leads


def _quantity(sequence: Element, name: str, units: Callable[[str], float | None]) -> float:
    element = sequence.find(f"value/{name}")
    if element is None or not (factor := units(element.get("unit", ""))):
        raise InputError(f"a <sequence> has no <{name}> with a known unit")
    return float(element.get("value", "")) * factor


def _start_s(sequence: Element, absolute: bool) -> float:
    head = sequence.find("value/head")
    if head is None:
        return 0.0
    if not absolute:
        return float(head.get("value", "0")) * _SECONDS_PER.get(head.get("unit", "s"), 1)
    clock = re.match(r"\d{8}(\d\d)(\d\d)(\d\d(\.\d+)?)", head.get("value", ""))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else 0.0


def _philips(root: Element) -> Channels:
    """The leads of the rhythm strip, from the checked tree: the file's encoding may be any."""
    parser = require("ecgdatakit.parsing.parsers.sierra_xml", "formats").SierraXMLParser()
    with tempfile.TemporaryDirectory(prefix="ectopy-") as scratch:
        signals = Element(root.tag)  # without the patient's details
        signals.extend(x for x in root if x.tag in ("documentinfo", "waveforms"))
        signals.append(acquisition := Element("dataacquisition"))
        acquisition.extend(root.findall("dataacquisition/signalcharacteristics"))
        (path := Path(scratch, "ecg.xml")).write_bytes(tostring(signals, "utf-8"))
        channels = _read_with(parser, path, "Philips XML")
    system = _philips_lead_system(root)
    findings = [*channels.findings, *([computed_from(system)] if system else [])]
    loose, leads = [], list(map(lead_named, channels.labels or ()))
    for measured in root.iter("leadmeasurement"):
        if (lead := lead_named(measured.get("leadname", ""))) in leads:
            for span_ms in _times_off(measured):
                if span_ms is None:
                    loose.append(str(lead))
                else:
                    start, stop = (round(ms * (channels.fs or 0) / 1000) for ms in span_ms)
                    channels.samples[:, start:stop][leads.index(lead)] = np.nan
    return replace(channels, findings=findings, loose=loose)


def _philips_lead_system(root: Element) -> str:
    """What the leads are computed from, if they are. That some limb leads are does no harm."""
    fields = {x.tag: x.text or "" for x in root.iterfind("dataacquisition/signalcharacteristics/*")}
    system = " ".join(
        fields.get(tag, "") for tag in ("acquisitiontype", "electrodeplacement", "leadset")
    )
    if other := re.search("(?i)EASI|FRANK|MIDA|XYZ", system):
        return "EASI" if other[0].upper() == "EASI" else "Frank"
    derived = set(map(lead_named, re.split(r"[\s,;]+", fields.get("derivedleads", ""))))
    return "other" if derived & set(LEADS[6:]) else ""


def _times_off(lead: Element) -> Iterator[tuple[float, float] | None]:
    """The bounds in ms of each "inop", Philips's word for lost contact; None if it has none."""
    for inop in (entry for inops in lead.iter("inops") for entry in inops.iter()):
        start, duration = inop.get("starttime", "").strip(), inop.get("duration", "").strip()
        values = [value.strip().lower() for value in (inop.text or "", *inop.attrib.values())]
        if all(re.fullmatch(r"\d{1,9}(\.\d*)?", x) for x in (start, duration)) and float(duration):
            yield float(start), float(start) + float(duration)
        elif set(values) - {"", "0", "none", "false"}:
            yield None


def read_scp(path: Path) -> Channels:
    """The leads of the rhythm strip."""
    parser = require("ecgdatakit.parsing.parsers.scp_ecg", "formats").SCPECGParser()
    return _read_with(parser, path, "SCP-ECG")


def _read_with(parser: Any, path: Path, name: str) -> Channels:
    """The rhythm leads of a file in the format called `name`."""
    kit = require("ecgdatakit", "formats")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            record = parser.parse(path)
    except kit.UnsupportedFormatError as error:
        advice = "export it as DICOM, HL7 aECG or CSV"
        raise InputError(f"is {name} of a kind not read ({str(error)[:200]}); {advice}") from error
    except Exception as error:  # a damaged file can fail anywhere in the library
        raise InputError(f"is damaged or cut-short {name} ({str(error)[:200]})") from error
    leads = [record.leads[k] for k in lead_channels([lead.label for lead in record.leads])]
    if 0 < record.raw_metadata.get("simultaneous_leads", 0) < min(8, len(leads)):
        raise InputError(IN_TURN)
    if len({lead.sampling_rate for lead in leads}) > 1:
        raise InputError("the leads have different sampling rates")
    rows = [np.asarray(lead.samples) + lead.offset / lead.resolution for lead in leads]
    starts = [int(lead.annotations.get("start_sample", 1)) for lead in leads]
    units = [millivolts_per(lead.resolution_unit) for lead in leads]
    gains, calibrated = gains_of([lead.resolution for lead in leads], units)
    placement = record.recording.acquisition.signal.electrode_placement
    findings = [
        computed_from(x) for x in ("Frank", "non-standard") if x in placement.partition("XYZ")[0]
    ]
    if any(issubclass(warning.category, kit.ChecksumWarning) for warning in caught):
        findings.append(_failed_checksum("the file"))
    samples, labels = aligned(rows, starts), [lead.label for lead in leads]
    return Channels(samples, labels, leads[0].sampling_rate, gains, findings, calibrated=calibrated)


def _failed_checksum(part: str) -> Finding:
    return Finding("checksum", f"{part} fails its checksum: it was edited or damaged", stops=True)
