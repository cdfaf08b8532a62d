"""What ECG carts export: GE MUSE, HL7 aECG, Philips Sierra XML and SCP-ECG."""

import base64
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, tostring

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from ectopy.ecg.findings import Finding
from ectopy.ecg.leads import lead_named, millivolts_per
from ectopy.ecg.quality import IN_TURN
from ectopy.ecg.recording import Channels, aligned, lead_channels
from ectopy.errors import InputError
from ectopy.extras import require
from ectopy.text import decode


def _kit(module: str = "") -> Any:
    return require(f"ecgdatakit{module}", "formats")


def read_with(parser: Any, path: Path, name: str) -> Channels:
    """The rhythm leads of a file in the format called `name`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            record = parser.parse(path)
    except _kit().UnsupportedFormatError as error:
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
    edited = any(issubclass(warning.category, _kit().ChecksumWarning) for warning in caught)
    return Channels(
        aligned(rows, starts),
        [lead.label for lead in leads],
        leads[0].sampling_rate,
        [unit and unit * lead.resolution for unit, lead in zip(units, leads, strict=True)],
        [Finding("checksum", "the file fails its checksum: it was edited or damaged", True)]
        if edited
        else [],
    )


def read_tree(root: Element) -> Channels:
    """The leads of the rhythm strip, from the checked tree: the file's encoding may be any."""
    with tempfile.TemporaryDirectory(prefix="ectopy-") as scratch:
        signals = Element(root.tag)  # without the patient's details
        signals.extend(x for x in root if x.tag in ("documentinfo", "waveforms"))
        signals.append(acquisition := Element("dataacquisition"))
        acquisition.extend(root.findall("dataacquisition/signalcharacteristics"))
        (path := Path(scratch, "ecg.xml")).write_bytes(tostring(signals, "utf-8"))
        channels = read_with(
            _kit(".parsing.parsers.sierra_xml").SierraXMLParser(), path, "Philips XML"
        )
    loose = [x.get("leadname", "") for x in root.iter("leadmeasurement") if _was_off(x)]
    return replace(channels, loose=loose)


def _was_off(lead: Element) -> bool:
    """Whether the lead has an "inop", Philips's word for a time without contact."""
    entries = [entry for inops in lead.iter("inops") for entry in inops.iter()]
    values = [value for entry in entries for value in (entry.text or "", *entry.attrib.values())]
    return any(value.strip().lower() not in ("", "0", "none", "false") for value in values)


def read_scp(path: Path) -> Channels:
    """The leads of the rhythm strip."""
    return read_with(_kit(".parsing.parsers.scp_ecg").SCPECGParser(), path, "SCP-ECG")


LARGEST_BYTES = 256 << 20
DEEPEST = 100
MOST_ELEMENTS = 1_000_000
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
        return read_tree(root)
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
    waveform = (strips or waveforms)[0]
    fs = float(_field(waveform, "SampleBase")) * 10 ** float(
        _field(waveform, "SampleExponent", "0")
    )
    leads = waveform.findall("LeadData")
    leads = [leads[k] for k in lead_channels([_field(lead, "LeadID") for lead in leads])]
    for offset in ("LeadTimeOffset", "LeadOffsetFirstSample"):
        if len({_field(lead, offset, "0") for lead in leads}) > 1:
            raise InputError(IN_TURN)
    warnings = (
        []
        if strips
        else [Finding("recording", "the file holds only a median beat, not the rhythm strip")]
    )
    rows, gains = [], []
    for lead in leads:
        data = base64.b64decode(_field(lead, "WaveFormData"))
        name, size = _field(lead, "LeadID"), int(_field(lead, "LeadSampleSize", "2"))
        if size not in (1, 2, 4):
            raise InputError(f"lead {name} has samples of {size} bytes")
        if len(data) < size * int(_field(lead, "LeadSampleCountTotal", "0")):
            raise InputError(f"lead {name} is cut short")
        if int(_field(lead, "LeadDataCRC32", "0")) % 2**32 not in (0, zlib.crc32(data)):
            warnings.append(
                Finding(
                    "checksum", f"lead {name} fails its checksum: it was edited or damaged", True
                )
            )
        rows.append(np.frombuffer(data, f"<i{size}"))
        unit = millivolts_per(_field(lead, "LeadAmplitudeUnits", "uV"))
        step = float(_field(lead, "LeadAmplitudeUnitsPerBit", "0").replace(",", "."))
        gains.append(unit and unit * step)
    labels = [_field(lead, "LeadID") for lead in leads]
    off = [lead for lead in leads if _field(lead, "LeadOff", "").lower() in ("true", "1")]
    loose = [_field(lead, "LeadID") for lead in off]
    return Channels(aligned(rows, [0] * len(rows)), labels, fs, gains, warnings, loose=loose)


def _aecg(root: Element) -> Channels:
    """The longest series. Its sequence sets may each hold some of the leads, or of the time."""
    series = [s for s in root.iter("series") if s.find("component/sequenceSet") is not None]
    series = series or list(root.iter("derivedSeries"))
    sets = [s.findall("component/sequenceSet") for s in series]
    if not any(sets):
        raise InputError("is an aECG file without waveforms")
    longest = max(
        sets, key=lambda parts: sum(len(d.text or "") for p in parts for d in p.iter("digits"))
    )
    parts = sorted(map(_sequence_set, longest), key=lambda part: -len(part[2]))
    parts = [part for part in parts if part[2] and part[1] == parts[0][1]]
    labels = list(dict.fromkeys(label for _, _, leads in parts for label in leads))
    lead_channels(labels)
    fs = parts[0][1]
    pieces = [(label, x, start) for start, _, leads in parts for label, x in leads.items()]
    if len(pieces) > 20 * len(labels):
        raise InputError("splits its leads into more than 20 sequence sets")
    starts = [round((start - parts[0][0]) * (fs or 0)) for _, _, start in pieces]
    rows = aligned([x for _, x, _ in pieces], starts)
    owners = np.array([label for label, _, _ in pieces])
    samples = np.stack([np.fmax.reduce(rows[owners == label]) for label in labels])
    return Channels(samples, labels, fs, [1.0] * len(labels))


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
