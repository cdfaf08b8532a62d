"""Recordings of bell curves with known beats, and writers of them in each file format."""

import base64
import binascii
import struct
import zlib

import numpy as np

from ectopy.ecg.leads import LEADS, limb_leads, twelve_leads
from ectopy.ecg.recording import Channels, make_recording

# Waves of a beat: (centre ms after the QRS starts, spread ms, mV in I, II and V1 to V6).
P_WAVE = (-110, 18, [0.08, 0.13, 0.05, 0.05, 0.06, 0.06, 0.06, 0.05])
WAVES = {
    "S": [
        P_WAVE,
        (16, 6, [-0.1, -0.1, 0.25, 0.4, 0.3, 0.1, -0.1, -0.1]),
        (40, 9, [0.9, 1.2, -0.5, -0.4, 0.5, 1.4, 1.6, 1.2]),
        (62, 8, [-0.1, -0.2, -0.7, -1.1, -0.8, -0.4, -0.2, -0.1]),
        (280, 42, [0.2, 0.3, 0.05, 0.4, 0.4, 0.4, 0.3, 0.2]),
    ],
    "E": [  # from the right outflow tract
        (55, 20, [0.1, 1.0, 0.1, 0.2, 0.3, 0.6, 0.9, 0.9]),
        (95, 18, [0.1, 1.3, -1.5, -2.0, -1.0, 0.1, 0.8, 0.9]),
        (310, 50, [-0.05, -0.5, 0.4, 0.5, 0.2, -0.2, -0.4, -0.4]),
    ],
    "L": [  # from the left one, with a more vertical axis
        (55, 20, [-0.1, 1.0, 1.0, 1.3, 1.3, 1.2, 0.9, 0.7]),
        (95, 18, [0.1, 1.2, 0.6, 0.8, 0.9, 0.8, 0.6, 0.4]),
        (310, 50, [0.0, -0.5, -0.4, -0.5, -0.5, -0.4, -0.3, -0.2]),
    ],
    "A": [  # from the apex: a superior axis
        (55, 20, [0.5, -1.0, -0.5, -0.9, -1.2, -1.2, -1.0, -0.7]),
        (95, 18, [0.4, -0.9, -0.8, -1.2, -1.3, -1.0, -0.8, -0.5]),
        (310, 50, [-0.2, 0.4, 0.3, 0.5, 0.5, 0.5, 0.4, 0.3]),
    ],
    "B": [  # conducted, with a left bundle branch block
        P_WAVE,
        (50, 18, [0.7, 0.3, -1.6, -2.2, -1.8, -0.8, 0.5, 0.8]),
        (105, 18, [0.8, 0.2, -0.9, -1.2, -1.0, -0.4, 0.7, 0.9]),
        (320, 50, [-0.3, -0.1, 0.5, 0.7, 0.6, 0.3, -0.2, -0.3]),
    ],
}
WAVES["P"] = [(-4, 1.2, [1, -2, 1, 2, 2, 2, 1, 1]), *WAVES["A"]]  # paced, with its spike


def starts_of(pattern, interval=800, coupling=480):
    """When each QRS starts, in ms. E, L and A come early, and the sinus node keeps its pace."""
    starts = []
    for slot, letter in enumerate(pattern):
        early = letter in "ELA" and starts
        starts.append(starts[-1] + coupling if early else 400 + slot * interval)
    return np.array(starts)


def signals(pattern="SSESS", fs=500, **timing):
    """(12, T) mV."""
    starts = starts_of(pattern, **timing)
    return beats_at(
        [(start, WAVES[letter]) for letter, start in zip(pattern, starts, strict=True)], fs
    )


def beats_at(beats, fs=500):
    """(12, T) mV, from pairs of a QRS's start in ms and its waves."""
    t = np.arange(round((beats[-1][0] + 600) * fs / 1000)) * 1000 / fs
    eight = np.zeros((8, len(t)))
    for start, waves in beats:
        near = slice(*np.searchsorted(t, [start - 300, start + 700]))
        for centre, spread, heights in waves:
            bell = np.exp(-0.5 * ((t[near] - start - centre) / spread) ** 2)
            eight[:, near] += np.outer(heights, bell)
    return np.vstack([limb_leads(eight[0], eight[1]), eight[2:]])


def disturbances(samples, fs, mains=50.0, noise=0.01, seed=0):
    """(12, T) mV of muscle noise, hum and breathing, picked up electrode by electrode."""
    rng = np.random.default_rng(seed)
    t = np.arange(samples) / fs
    potentials = rng.normal(0, noise, (9, samples))
    for frequency, height in ((mains, 0.1), (0.25, 0.2)):
        phases = rng.uniform(0, 2 * np.pi, (9, 1))
        potentials += rng.normal(0, height, (9, 1)) * np.sin(2 * np.pi * frequency * t + phases)
    return twelve_leads(potentials[:3], potentials[3:])


def motion(samples, fs, rms=1.5, band_hz=(1, 10), seed=0):
    """(T,) mV of an electrode that moves: noise in a band that overlaps the QRS's."""
    frequencies = np.fft.rfftfreq(samples, 1 / fs)
    inside = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    white = np.random.default_rng(seed).normal(size=samples)
    noise = np.fft.irfft(np.fft.rfft(white) * inside, samples)
    return rms * noise / noise.std()


def swapped(x, one, other):
    """The (12, T) leads as recorded with two limb electrodes, or two chest ones, swapped."""
    names = ["RA", "LA", "LL", *LEADS[6:]]
    limbs = np.stack([0 * x[0], x[0], x[1]])
    potentials = np.vstack([limbs, x[6:] + limbs.mean(axis=0)])
    pair = [names.index(one), names.index(other)]
    potentials[pair] = potentials[pair[::-1]]
    return twelve_leads(potentials[:3], potentials[3:])


def recording(x, fs=500, labels=LEADS):
    return make_recording(Channels(x, labels, fs))


def table(x, header=LEADS, delimiter=",", form="%.4f"):
    """The text of a table with a row of `x` in each column."""
    lines = [delimiter.join(form % value for value in row) for row in x.T]
    return "\n".join([delimiter.join(header), *lines] if header else lines) + "\n"


def muse(x, fs=500):
    leads = ""
    for k in (0, 1, *range(6, 12)):
        data = np.rint(x[k] * 1000 / 4.88).astype("<i2").tobytes()
        leads += (
            f"<LeadData><LeadSampleCountTotal>{x.shape[1]}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{LEADS[k]}</LeadID>"
            f"<LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
            f"<WaveFormData>{base64.encodebytes(data).decode()}</WaveFormData></LeadData>\n"
        )
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        "<RestingECG><PatientDemographics><PatientLastName>Müstermann</PatientLastName>"
        "<DateofBirth>02-29-1952</DateofBirth></PatientDemographics><Waveform>"
        f"<WaveformType>Rhythm</WaveformType><SampleBase>{fs}</SampleBase>{leads}"
        "</Waveform></RestingECG>"
    ).encode("latin-1")


def aecg(x, fs=500):
    leads = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{lead.upper()}"/><value>'
        '<origin value="0.1" unit="mV"/><scale value="2.5" unit="uV"/>'
        f"<digits>{' '.join(f'{(v - 0.1) * 400:.0f}' for v in row)}</digits>"
        "</value></sequence></component>\n"
        for lead, row in zip(LEADS, x, strict=True)
    )
    return (
        '<AnnotatedECG xmlns="urn:hl7-org:v3"><component><series><component><sequenceSet>'
        '<component><sequence><code code="TIME_RELATIVE"/><value><head value="0" unit="s"/>'
        f'<increment value="{1000 / fs}" unit="ms"/></value></sequence></component>\n{leads}'
        "</sequenceSet></component></series></component></AnnotatedECG>"
    ).encode()


def bard(x, fs=500):
    channels = "".join(
        f"Channel #: {k + 1}\nLabel: {label}\nRange: 5mv \nSample rate: {fs}Hz\n"
        for k, label in enumerate([*LEADS, "RV 1-2"])
    )
    numbers = table(np.vstack([x, x[:1]]) * 32768 / 5, None, form="%.0f")
    return f"[Header]\nSamples per channel: {x.shape[1]}\n{channels}\n[Data]\n{numbers}".encode()


def carto(x):
    header = [f"{label}({k})" for k, label in enumerate(["M1-M2", *LEADS])]
    numbers = table(np.vstack([x[:1], x]) / 0.003, header, "   ", "%.0f")
    top = "ECG_Export_4.0\nRaw ECG to MV (gain) = 0.003000\nReference Channel=V1\n"
    return (top + numbers).encode()


def write_prucka(path, x, labels=LEADS):
    """`path` is the .txt."""
    channels = "".join(f"{3 * k + 1:<15}{label}\r\n" for k, label in enumerate(labels))
    path.with_suffix(".inf").write_text(
        f"Number of Channel = {len(x)}\r\nPoints for Each Channel = {x.shape[1]}\r\n"
        "Data Sampling Rate = 977 points/second\r\nUnits: mmHg for pressure and mV for all others"
        f"\r\nChannel Number  Channel Label\r\n{channels}"
    )
    path.write_text(table(x, None, " "))


def philips(x, fs=500):
    data = base64.encodebytes(np.rint(x * 200).astype("<i2").tobytes()).decode()
    return (
        '<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo>'
        "<documenttype>PhilipsECG</documenttype><documentversion>1.04</documentversion>"
        '</documentinfo><leadmeasurement leadname="V2"><inops/></leadmeasurement><waveforms>'
        f'<parsedwaveforms dataencoding="Base64" numberofleads="12" leadlabels="{" ".join(LEADS)}"'
        f' samplespersecond="{fs}" resolution="5" durationperchannel="{x.shape[1] * 1000 // fs}">'
        f"{data}</parsedwaveforms></waveforms></restingecgdata>"
    ).encode()


def scp(x, fs=500, at_once=8):
    """Leads I, II and V1 to V6, uncompressed: EN 1064's sections 0, 3 and 6."""

    def checked(data):
        return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data

    def section(number, body):
        return checked(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"") + body)

    length, flags = x.shape[1], at_once << 3 | 4 * (at_once == 8)
    spans = b"".join(struct.pack("<IIB", 1, length, code) for code in range(1, 9))
    leads = section(3, bytes([8, flags]) + spans)
    layout = struct.pack("<HHBB8H", 2500, 10**6 // fs, 0, 0, *[2 * length] * 8)
    rhythm = section(6, layout + np.rint(x[[0, 1, *range(6, 12)]] * 400).astype("<i2").tobytes())
    places = 0, 46, 7, 3, len(leads), 53, 6, len(rhythm), 53 + len(leads)
    body = section(0, struct.pack("<" + "HII" * 3, *places)) + leads + rhythm
    return checked(struct.pack("<I", 6 + len(body)) + body)


def write_hdf5(path, x, fs=500):
    """With the leads in reverse, and the rest in attributes."""
    import h5py

    with h5py.File(path, "w") as file:
        file["visit/ecg"] = 1000 * x[::-1].T
        file["visit/ecg"].attrs.update(sampling_rate=fs, leads=LEADS[::-1], units="uV")


def write_edf(path, x, fs=500, bdf=False):
    import pyedflib

    top = 2**23 if bdf else 2**15
    kind = pyedflib.FILETYPE_BDFPLUS if bdf else pyedflib.FILETYPE_EDFPLUS
    ranges = {"physical_min": -4000, "physical_max": 6000}
    ranges |= {"digital_min": -top, "digital_max": top - 1}
    with pyedflib.EdfWriter(str(path), 12, kind) as writer:
        writer.setSignalHeaders(
            [
                {"label": f"ECG {k}", "dimension": "uV", "sample_frequency": fs} | ranges
                for k in LEADS
            ]
        )
        writer.writeSamples(list(x * 1000))


def write_dicom(path, x, fs=500):
    import pydicom

    def item(**attributes):
        dataset = pydicom.Dataset()
        for name, value in attributes.items():
            setattr(dataset, name, value)
        return dataset

    channels = [
        item(
            ChannelSourceSequence=[item(CodeValue=f"2:{code}", CodeMeaning="Derivación")],
            ChannelSensitivity="2",
            ChannelSensitivityCorrectionFactor="1.25",
            ChannelBaseline="100",
            ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
        )
        for code in (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8)
    ]
    group = item(
        NumberOfWaveformChannels=12,
        NumberOfWaveformSamples=x.shape[1],
        SamplingFrequency=str(fs),
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=np.rint((x.T * 1000 - 100) / 2.5).astype("<i2").tobytes(),
    )
    uids = {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.9.1.1", "SOPInstanceUID": "1.2.3"}
    dataset = item(**uids, SpecificCharacterSet="ISO_IR 192", WaveformSequence=[group])
    dataset.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)


def write_matlab_7_3(path, x, fs=500):
    """A struct with the leads in reverse, and their names in a cell array."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        references = []
        for lead in LEADS[::-1]:
            codes = np.array([[ord(letter)] for letter in lead], np.uint16)
            text = file.create_dataset(f"#refs#/{len(references)}", data=codes)
            text.attrs["MATLAB_class"] = np.bytes_("char")
            references.append([text.ref])
        file.create_dataset("ecg/leads", data=references, dtype=h5py.ref_dtype)
        file["ecg/val"], file["ecg/fs"] = x[::-1].T, [[float(fs)]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_xlsx(path, *sheets):
    import openpyxl

    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
    book.save(path)
