"""Every legal or ordinary spelling of one ECG: FORMS maps a name to a function from an Ecg to a file's bytes."""

import base64
import codecs
import gzip
import json
import re
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
from pydicom import uid

from jpeak.model import INDEPENDENT_LEADS, LEADS
from samples import writers
from samples.writers.common import LEAD_NUMBERS, counts
from samples.writers.dicom import code, dicom_dataset, encode
from tests.reading.made import edited
from tests.reading.xml_spellings import XML_SPELLINGS, xml_text

SHUFFLED = ("V6", "aVF", "II", "V1", "III", "V4", "aVR", "V2", "I", "V5", "aVL", "V3")
XML_FORMATS = ("aecg", "cardiosoft", "mortara", "muse", "philips", "sapphire", "schiller")
WRITERS = {
    "aecg": writers.write_aecg,
    "cardiosoft": writers.write_cardiosoft,
    "dicom": writers.write_dicom,
    "fhir": writers.write_fhir,
    "hl7v2": writers.write_hl7v2,
    "mfer": writers.write_mfer,
    "mortara": writers.write_mortara,
    "muse": writers.write_muse,
    "philips": writers.write_philips,
    "sapphire": writers.write_sapphire,
    "schiller": writers.write_schiller,
    "scp": writers.write_scp,
    "table": writers.write_table,
}


def dicom(*changes, leads=LEADS, syntax=uid.ExplicitVRLittleEndian):
    """A writer that applies each change to every multiplex group."""

    def write(ecg):
        dataset = dicom_dataset(ecg, leads)
        for change in changes:
            for group in dataset.WaveformSequence:
                change(group)
        return encode(dataset, syntax)

    return write


def samples_of(group):
    return np.frombuffer(group.WaveformData, "<i2").reshape(-1, group.NumberOfWaveformChannels).astype(np.int64)


def channels(**values):
    def change(group):
        for channel in group.ChannelDefinitionSequence:
            channel.update(values)

    return change


def stored_as(kind, interpretation, times=1, plus=0):
    def change(group):
        group.WaveformData = (samples_of(group) * times + plus).astype(kind).tobytes()
        group.WaveformBitsAllocated = 8 * np.dtype(kind).itemsize
        group.WaveformSampleInterpretation = interpretation

    return change


def swap_words(group):
    group.WaveformData = np.frombuffer(group.WaveformData, "<u2").astype(">u2").tobytes()


def mdc_codes(group):
    for channel in group.ChannelDefinitionSequence:
        number = channel.ChannelSourceSequence[0].CodeValue.rpartition("-")[2]
        channel.ChannelSourceSequence = code(f"2:{number}", "MDC", "Lead V1")  # a wrong meaning must not count


def inverted_avr(group):
    samples = samples_of(group)
    samples[:, LEADS.index("aVR")] *= -1
    group.WaveformData = samples.astype("<i2").tobytes()
    group.ChannelDefinitionSequence[LEADS.index("aVR")].ChannelSourceSequence = code("2:65", "MDC", "-aVR")


def labels_only(group):
    for channel, name in zip(group.ChannelDefinitionSequence, LEADS, strict=True):
        channel.ChannelSourceSequence = code("0", "99PRIVATE", "Channel")
        channel.ChannelLabel = name.upper() + "\0"


def three_more_leads(group):
    samples = samples_of(group)
    group.WaveformData = np.hstack([samples[:, :3] + 500, samples]).astype("<i2").tobytes()
    group.NumberOfWaveformChannels = 15
    for number, name in ((9, "V7"), (11, "V3R"), (12, "V4R")):
        extra = type(group)(dict(group.ChannelDefinitionSequence[0].items()))
        extra.add_new("ChannelSourceSequence", "SQ", code(f"5.6.3-9-{number}", "SCPECG", name))
        group.ChannelDefinitionSequence.insert(0, extra)


def padded(group):
    samples = samples_of(group)
    group.WaveformData = np.vstack([samples, np.full((100, 12), -30000)]).astype("<i2").tobytes()
    group.NumberOfWaveformSamples += 100
    group.add_new("WaveformPaddingValue", "OW", np.int16(-30000).tobytes())


def dicom_with(ecg, **values):
    dataset = dicom_dataset(ecg)
    dataset.update(values)
    return encode(dataset)


def dicom_median_first(ecg):
    dataset = dicom_dataset(ecg)
    dataset.WaveformSequence.reverse()
    for group in dataset.WaveformSequence:
        del group.MultiplexGroupLabel
    return encode(dataset)


def dicom_without_meta(ecg, syntax):
    data = dicom(*[swap_words] * (not syntax.is_little_endian), syntax=syntax)(ecg)
    return data[144 + int.from_bytes(data[140:144], "little") :]


def aecg_in_millivolts(ecg):
    data = writers.write_aecg(replace(ecg, uv=ecg.uv + 250))
    data = edited(data, rb'<scale value="1" unit="uV"', b'<scale value="0.001" unit="mV"')
    data = edited(data, rb'<origin value="0" unit="uV"', b'<origin value="-0.25" unit="mV"')
    return edited(data, rb'<increment value="0.002" unit="s"', b'<increment value="2" unit="ms"')


def aecg_of_sets(ecg, parts):
    """One sequence set for each (leads, first sample, last sample, start in seconds)."""
    sets = b""
    for leads, first, last, start_s in parts:
        data = writers.write_aecg(replace(ecg, uv=ecg.uv[:, first:last]), leads)
        one = re.search(rb"<sequenceSet>.*?</sequenceSet>", data, re.DOTALL)[0]
        sets += b"</component><component>" * bool(sets) + one.replace(b'head value="0"', b'head value="%g"' % start_s)
    return edited(writers.write_aecg(ecg), rb"<sequenceSet>.*?</sequenceSet>", sets, count=1)


def hl7_blocks(ecg, step=500):
    """One WCM message for each block of samples, as a monitor's gateway sends them."""
    return [
        writers.write_hl7v2(
            replace(
                ecg,
                uv=ecg.uv[:, at : at + step],
                acquisition=replace(
                    ecg.acquisition, time=ecg.acquisition.time + timedelta(seconds=at / ecg.sampling_hz)
                ),
            )
        )
        for at in range(0, ecg.uv.shape[1], step)
    ]


def batch(*messages):
    return b"FHS|^~\\&|A\rBHS|^~\\&|A\r" + b"".join(messages) + b"BTS|%d\rFTS|1\r" % len(messages)


def chapter7_calibrated(ecg):
    """Counts that need the baseline, the correction and the sign, given once for all channels."""
    data = writers.write_hl7v2(replace(ecg, uv=100 - ecg.uv), "na")
    data = edited(data, rb"\^1&uV\^1&0&0\^500\^-32767&32767", b"^-0.002&mv^0.5&100^500", count=1)
    return edited(data, rb"\^1&uV\^1&0&0\^500\^-32767&32767", b"")


def chapter7_group_a_lead(ecg):
    head = writers.write_hl7v2(ecg).partition(b"OBX")[0]
    rows = []
    for group, (name, row) in enumerate(zip(LEADS, counts(ecg.uv, LEADS), strict=True), start=1):
        rows += [
            f"OBX||CD|5&CHN^^L|{group}|1&{name}^^1&uv^^500||||||F\r",
            f"OBX||TS|5&TIM^^L|{group}|20240203040506.000||||||F\r",
            f"OBX||NA|5&WAV^^L|{group}|{'^'.join(map(str, row))}||||||F\r",
            f"OBX||CE|5&ANO^^L|{group}|^9903^Beat marker||||||F\r",
        ]
    return head + "".join(rows).encode()


def wcm_order_a_lead(ecg):
    """The scale as a UCUM term, the rate as a period, and the attribute before its row."""
    head, _, order = writers.write_hl7v2(ecg).partition(b"OBX")[0].decode().partition("OBR")
    for name, row in zip(LEADS, 4 * counts(ecg.uv, LEADS), strict=True):
        head += (
            f"OBR{order}OBX|1||69798^MDC_DEV_ECG_VMD^MDC|1.1.0.0|||||||X\r"
            "OBX|2|NM|67981^MDC_ATTR_TIME_PD_SAMP^MDC|1.1.1.1.1|2|ms^ms^UCUM|||||F\r"
            f"OBX|3|NA|{131328 + LEAD_NUMBERS[name]}^^MDC|1.1.1.1|{'^'.join(map(str, row))}|10.mV/40000|||||F\r"
        )
    return head.encode()


def embedded(write):
    return lambda ecg: writers.write_hl7v2_embedded(ecg, write(ecg))


def embedded_in_rows(ecg):
    head, _, row = writers.write_hl7v2_embedded(ecg, b"").partition(b"OBX")
    text = base64.b64encode(writers.write_dicom(ecg))
    pdf = b"OBX|1|ED|PDF^Report||^AP^PDF^Base64^" + base64.b64encode(b"%PDF-1.4") + b"||||||F\r"
    chunks = (text[at : at + 20_001] for at in range(0, len(text), 20_001))
    return head + pdf + b"".join(b"OBX" + row.replace(b"Base64^", b"Base64^" + chunk) for chunk in chunks)


def table(ecg, header, cell, delimiter=",", time=None, title="", leads=INDEPENDENT_LEADS):
    names = ([time[0]] if time else []) + [header.format(name) for name in leads]
    lines = [
        delimiter.join(([time[1](index / ecg.sampling_hz)] if time else []) + [cell(value) for value in row])
        for index, row in enumerate(counts(ecg.uv, leads).T.tolist())
    ]
    return (title + "\n".join([delimiter.join(names), *lines, ""])).encode()


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def after(write, change):
    return lambda ecg: change(write(ecg))


BIG_ENDIAN = uid.ExplicitVRBigEndian
IN_THOUSANDTHS = channels(ChannelSensitivity="0.001")
FORMS = {
    **WRITERS,
    "dicom implicit": dicom(syntax=uid.ImplicitVRLittleEndian),
    "dicom deflated": dicom(syntax=uid.DeflatedExplicitVRLittleEndian),
    "dicom big endian": dicom(swap_words, syntax=BIG_ENDIAN),
    "dicom no preamble": after(writers.write_dicom, lambda data: data[132:]),
    "dicom bare implicit": partial(dicom_without_meta, syntax=uid.ImplicitVRLittleEndian),
    "dicom bare explicit": partial(dicom_without_meta, syntax=uid.ExplicitVRLittleEndian),
    "dicom bare big endian": partial(dicom_without_meta, syntax=BIG_ENDIAN),
    "dicom MDC codes": dicom(mdc_codes),
    "dicom -aVR": dicom(inverted_avr),
    "dicom padded labels only": dicom(labels_only),
    "dicom shuffled": dicom(leads=SHUFFLED),
    "dicom 8 leads": dicom(leads=INDEPENDENT_LEADS),
    "dicom II and III": dicom(leads=("II", "III", *LEADS[6:])),
    "dicom 15 leads": dicom(three_more_leads),
    "dicom mV": dicom(IN_THOUSANDTHS, channels(ChannelSensitivityUnitsSequence=code("mV", "UCUM", "millivolt"))),
    "dicom baseline and correction": dicom(
        stored_as("<i2", "SS", 2, 300),
        channels(ChannelSensitivity="0.4", ChannelSensitivityCorrectionFactor="1.25", ChannelBaseline="-150"),
    ),
    "dicom unsigned": dicom(stored_as("<u2", "US", plus=32768), channels(ChannelBaseline="-32768")),
    "dicom padding": dicom(padded),
    "dicom 32-bit": dicom(stored_as("<i4", "SL", 1000), IN_THOUSANDTHS),
    "dicom 32-bit big-endian words": dicom(stored_as("<i4", "SL", 1000), IN_THOUSANDTHS, swap_words, syntax=BIG_ENDIAN),
    "dicom 32-bit big-endian samples": dicom(stored_as(">i4", "SL", 1000), IN_THOUSANDTHS, syntax=BIG_ENDIAN),
    "dicom General ECG": partial(dicom_with, SOPClassUID=uid.GeneralECGWaveformStorage),
    "dicom Latin-1": partial(dicom_with, SpecificCharacterSet="ISO_IR 100"),
    "dicom median first": dicom_median_first,
    "dicom zeros after": after(writers.write_dicom, lambda data: data + bytes(300)),
    **{
        f"{name} {spelling}": after(WRITERS[name], lambda data, spell=spell: spell(xml_text(data)))
        for name in XML_FORMATS
        for spelling, spell in XML_SPELLINGS.items()
    },
    "aecg shuffled": partial(writers.write_aecg, leads=SHUFFLED),
    "aecg mV and origin": aecg_in_millivolts,
    "aecg sets in sequence": partial(aecg_of_sets, parts=[(LEADS, 0, 500, 0), (LEADS, 500, None, 1)]),
    "aecg extra rhythm lead": partial(aecg_of_sets, parts=[(("II",), 0, 400, 0), (LEADS, 0, None, 0)]),
    "mfer big endian": partial(writers.write_mfer, order="big"),
    "mfer interleaved": partial(writers.write_mfer, interleaved=True, leads=SHUFFLED),
    "mfer no preamble": after(writers.write_mfer, lambda data: data[34:]),
    "mfer padded": after(writers.write_mfer, lambda data: data + bytes(50)),
    "mfer end tag": after(writers.write_mfer, lambda data: data + b"\x80anything"),
    **{
        f"fhir {encoding}": after(writers.write_fhir, lambda data, encoding=encoding: data.decode().encode(encoding))
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "fhir sorted and escaped": after(
        writers.write_fhir, lambda data: json.dumps(json.loads(data), sort_keys=True).encode()
    ),
    **{f"{name} gzip": after(WRITERS[name], gzip.compress) for name in ("dicom", "hl7v2", "muse", "table")},
    "philips 1.03": partial(writers.write_philips, version="1.03"),
    "philips 1.03 uncompressed": partial(writers.write_philips, version="1.03", storage="Base64"),
    "philips 1.04 plain": partial(writers.write_philips, version="1.04", storage="Plain"),
    "philips 1.04.02 no pulse": partial(writers.write_philips, version="1.04.02", pulse=False),
    **{
        f"scp {'Huffman' if huffman else 'raw'} order {order}": partial(
            writers.write_scp, huffman=huffman, differences=order
        )
        for huffman in (False, True)
        for order in (0, 1, 2)
    },
    "hl7v2 WCM split rows": partial(writers.write_hl7v2, samples_per_row=300, leads=SHUFFLED),
    "hl7v2 WCM order a lead": wcm_order_a_lead,
    "hl7v2 WCM message a second": lambda ecg: b"".join(b"\x0b" + block + b"\x1c\r" for block in hl7_blocks(ecg)),
    "hl7v2 NA": partial(writers.write_hl7v2, style="na"),
    "hl7v2 NA split rows": partial(writers.write_hl7v2, style="na", samples_per_row=300, leads=SHUFFLED),
    "hl7v2 MA": partial(writers.write_hl7v2, style="ma"),
    "hl7v2 MA split rows": partial(writers.write_hl7v2, style="ma", samples_per_row=300, leads=SHUFFLED),
    "hl7v2 NA calibrated": chapter7_calibrated,
    "hl7v2 NA group a lead": chapter7_group_a_lead,
    "hl7v2 LF": after(writers.write_hl7v2, lambda data: data.replace(b"\r", b"\n")),
    "hl7v2 trailing blanks": after(writers.write_hl7v2, lambda data: data.replace(b"\r", b" \r")),
    "hl7v2 CRLF": after(writers.write_hl7v2, lambda data: data.replace(b"\r", b"\r\n")),
    "hl7v2 no last line end": after(writers.write_hl7v2, bytes.rstrip),
    "hl7v2 MLLP": after(writers.write_hl7v2, lambda data: b"\x0b" + data + b"\x1c\r"),
    "hl7v2 batch": after(writers.write_hl7v2, batch),
    "hl7v2 other delimiters": after(
        partial(writers.write_hl7v2, style="ma"), lambda data: data.translate(bytes.maketrans(b"|^~\\&", b"!$*`%"))
    ),
    "hl7v2 Latin-1": after(
        writers.write_hl7v2, lambda data: data.decode().replace("UNICODE UTF-8", "8859/1").encode("latin-1")
    ),
    "hl7v2 UTF-16": after(writers.write_hl7v2, lambda data: data.decode().encode("utf-16")),
    "hl7v2 hexadecimal escape": after(writers.write_hl7v2, lambda data: edited(data, "ü".encode(), rb"\\XC3BC\\")),
    "hl7v2 unknown segments": after(
        writers.write_hl7v2, lambda data: edited(data, rb"\rOBX\|2\|", b"\rZXY|1\rNTE|1\rOBX|2|")
    ),
    **{f"hl7v2 ED {name}": embedded(write) for name, write in WRITERS.items()},
    "hl7v2 ED in rows after a PDF": embedded_in_rows,
    "hl7v2 ED hexadecimal": lambda ecg: edited(
        writers.write_hl7v2_embedded(ecg, b""), rb"Base64\^", b"Hex^" + writers.write_scp(ecg).hex().encode()
    ),
    "table tabs": partial(writers.write_table, delimiter="\t", leads=SHUFFLED),
    "table UTF-16": after(partial(writers.write_table, delimiter="\t"), lambda data: data.decode().encode("utf-16")),
    "table with a mark and CRLF": after(
        writers.write_table, lambda data: codecs.BOM_UTF8 + data.replace(b"\n", b"\r\n")
    ),
    "table CR": after(writers.write_table, lambda data: data.replace(b"\n", b"\r")),
    "table lower case": after(writers.write_table, bytes.lower),
    "table upper case": after(writers.write_table, bytes.upper),
    "table empty rows": after(writers.write_table, lambda data: data.replace(b"0\n", b"0\n\n,,,\n")),
    "table trailing delimiter": after(writers.write_table, lambda data: data.replace(b"\n", b",\n")),
    "table semicolons and commas": partial(
        table, header="{} [mV]", cell=lambda uv: comma(uv / 1000), delimiter=";", time=("Time [s]", comma)
    ),
    "table quoted commas": partial(
        table,
        header='"Lead {}, mV"',
        cell=lambda uv: f'"{comma(uv / 1000)}"',
        time=("t_ms", lambda s: f"{1000 * s:.0f}"),
    ),
    "table windows-1252": after(
        partial(table, header="{} (µV)", cell=str, time=("time_s", str)), lambda data: data.decode().encode("cp1252")
    ),
    "table titles": partial(
        table,
        header="{}",
        cell=str,
        title="Resting ECG, leads I, II, V1\nLow pass: 300 Hz\nSampling rate,500 Hz\nUnit,uV\n,,\n",
    ),
    "table title in words": partial(
        table, header="{}", cell=lambda uv: f"{uv}e-3", title="# ECG sampled at 500 Hz, in mV\n"
    ),
    "table blanks": partial(table, header="{}_V", cell=lambda uv: f"  {uv}e-6", delimiter=" ", title="fs=500\n"),
    "table from numpy.savetxt": lambda ecg: b"# fs=500\n# unit=uV\n# " + table(ecg, "{}", str, " "),
    "table row of units": after(
        partial(table, header="'{}'", cell=str, time=("'Elapsed time'", lambda s: f"'0:{s:06.3f}'")),
        lambda data: data.replace(b"\n", b"\n'hh:mm:ss.mmm'" + b",'uV'" * 8 + b"\n", 1),
    ),
}
