"""Files past each limit, or built to be slow just under it: OVERSIZED maps a name to its maker and its refusal."""

import base64
import gzip
import struct
import zlib
from dataclasses import replace

from pydicom import uid

from jpeak.model import INDEPENDENT_LEADS
from jpeak.reading import MAX_FILE_BYTES
from samples import writers
from samples.writers.scp import scp_record, scp_sections
from samples.writers.table import write_bard
from samples.writers.xml.philips import pack_codes
from tests.reading.forms import dicom
from tests.reading.made import edited, made

ROOM = MAX_FILE_BYTES - 200_000
MSH = b"MSH|^~\\&|A|B|||20240101||ORU^R01|1|P|2.5\r"
HEADER = ",".join(f"{name} (uV)" for name in INDEPENDENT_LEADS).encode() + b"\n"
CHANNELS = b"OBX|1|CD|5&CHN|1|" + "~".join(f"^{name}^1&uV^^500" for name in INDEPENDENT_LEADS).encode() + b"\r"
MFER = b"@ MFR " + b" " * 28
FHIR = b'{"resourceType": "Observation", "component": '
ITEM, SEQUENCE = b"\xfe\xff\0\xe0", b"\0\x54\0\1"


def filling(part, room=ROOM):
    return part * (room // len(part))


def bare_dicom(rest):
    return b"\x08\0\x60\0\4\0\0\0ECG " + rest


def deflate_bomb():
    data = dicom(syntax=uid.DeflatedExplicitVRLittleEndian)(made())
    packer = zlib.compressobj(1, wbits=-15)
    block = packer.compress(bytes(2**24)) + packer.flush(zlib.Z_FULL_FLUSH)
    return data[: 144 + int.from_bytes(data[140:144], "little")] + block * 200


def xli_bomb():
    payload = pack_codes([0, *range(256, 1023), *[1022] * 500_000])
    chunk = base64.b64encode(struct.pack("<ihh", len(payload), 1, 0) + payload)
    return edited(writers.write_philips(made()), rb"(<parsedwaveforms[^>]*>)[^<]*", rb"\g<1>" + chunk)


def entity_bomb():
    entities = b"".join(b'<!ENTITY e%d "%s">' % (level + 1, b"&e%d;" % level * 10) for level in range(12))
    return b'<!DOCTYPE RestingECG [<!ENTITY e0 "x">' + entities + b"]><RestingECG>&e12;</RestingECG>"


def long_scp():
    sections = scp_sections(made())
    sections[3] = sections[3].replace(struct.pack("<I", 1000), struct.pack("<I", 2**32 - 1))
    return scp_record(sections)


def nested_messages():
    data = writers.write_scp(made())
    for _ in range(4):
        data = writers.write_hl7v2_embedded(made(), data)
    return data


def half_an_hour_and_more():
    return writers.write_dicom(replace(made(), uv=made().uv.repeat(190, axis=1), sampling_hz=100.0))


def aecg_digits(digits):
    head, _, tail = writers.write_aecg(made()).partition(b"<digits>")
    return head + b"<digits>" + digits + tail


def aecg_sets():
    time = b'<component><sequence><code code="TIME_RELATIVE"/></sequence></component>'
    one = b"<component><sequenceSet>" + time + b"</sequenceSet></component>"
    return b"<AnnotatedECG><component><series>" + one * 40_000 + b"</series></component></AnnotatedECG>"


OVERSIZED = {
    "file size": (lambda: b"x" * (MAX_FILE_BYTES + 1), "limit of 32 MiB"),
    "duration": (half_an_hour_and_more, "limit of 1800 s"),
    "foreign text": (lambda: filling(b"I, V "), "not a supported"),
    "comment lines": (lambda: filling(b"#\n"), "not a supported"),
    "dicom inflated size": (deflate_bomb, "inflates past the limit"),
    "dicom elements": (lambda: bare_dicom(SEQUENCE + b"\xff" * 4 + filling(ITEM + bytes(4))), "100,000 elements"),
    "dicom items": (
        lambda: bare_dicom(SEQUENCE + struct.pack("<I", 8 * 95_000) + (ITEM + bytes(4)) * 95_000),
        "limit of",
    ),
    "dicom nesting": (lambda: bare_dicom((SEQUENCE + b"\xff" * 4 + ITEM + b"\xff" * 4) * 5000), "limit of 32"),
    "dicom samples": (
        lambda: dicom(lambda group: group.update({"NumberOfWaveformSamples": 2**31}))(made()),
        "too long",
    ),
    "xml tags": (lambda: b"<RestingECG>" + filling(b"<a/>") + b"</RestingECG>", "400,000 tags"),
    "xml attributes": (
        lambda: b"<RestingECG " + b"".join(b'a%d="" ' % number for number in range(390_000)) + b"/>",
        "no waveform",
    ),
    "xml waveform blocks": (lambda: b"<RestingECG>" + b"<Waveform/>" * 390_000 + b"</RestingECG>", "no waveform"),
    "xml nesting": (lambda: b"<RestingECG>" + b"<a>" * 100_000, "limit of 256"),
    "xml text": (lambda: b"<RestingECG>" + filling(b"x") + b"</RestingECG>", "limit of 10 MB"),
    "xml entities": (entity_bomb, "never expanded"),
    "xml prolog": (lambda: filling(b"<!DOCTYPE a [<!--"), "not a supported"),
    "aecg samples": (lambda: aecg_digits(filling(b"1 ", 9_000_000)), "too long"),
    "aecg sets": (aecg_sets, "sequence sets"),
    "xli expanded size": (xli_bomb, "too long"),
    "scp samples": (long_scp, "too long"),
    "gzip unpacked size": (lambda: gzip.compress(bytes(2**24), 1) * 100, "unpacks past the limit"),
    "mfer tags": (lambda: MFER + filling(b"\x16\1x"), "50,000 MFER tags"),
    "mfer frames": (lambda: MFER + b"\x1e\2xx" * 2000, "1,800 MFER frames"),
    "mfer channels": (lambda: MFER + b"\5\4\xff\xff\xff\xff\x1e\2xx", "64 channels"),
    "mfer samples": (lambda: MFER + b"\x09\1\1\x1e\x84" + ROOM.to_bytes(4) + filling(b"x"), "too long"),
    "schiller waveforms": (
        lambda: b"<SchillerEDI><eventdata><event>" + b"<wavedata/>" * 390_000 + b"</event></eventdata></SchillerEDI>",
        "16 waveforms",
    ),
    "sapphire waveforms": (lambda: b"<sapphire>" + b"<ecgWaveformMXG/>" * 390_000 + b"</sapphire>", "16 waveforms"),
    "sapphire samples": (
        lambda: edited(writers.write_sapphire(made()), rb'"1000" V="', b'"1" V="' + b"1 " * 700_000, count=1),
        "too long",
    ),
    "fhir values": (lambda: FHIR + b"[" + filling(b"{},") + b"{}]}", "400,000 values"),
    "fhir nesting": (lambda: FHIR + b"[" * 100_000, "nested deeper"),
    "fhir samples": (
        lambda: edited(writers.write_fhir(made()), rb'"data": "', b'"data": "' + filling(b"E "), count=1),
        "too long",
    ),
    "hl7 messages": (lambda: filling(MSH), "2,000 HL7 messages"),
    "hl7 segments": (lambda: MSH + b"OBX|\r" * 60_000, "50,000 segments"),
    "hl7 lines": (lambda: MSH + filling(b"OBX|\r"), "more than"),
    "hl7 orders": (lambda: MSH + b"OBR|1\rOBX|1|NA|131329|1|\r" * 24_000, "no waveform"),
    "hl7 channels": (lambda: MSH + b"OBX|1|CD|5&CHN|1|" + filling(b"1^I~") + b"\r", "64 channels"),
    "hl7 NA samples": (
        lambda: MSH + CHANNELS + b"OBX|2|NA|5&WAV|1|" + b"~".join([filling(b"^", ROOM // 8)] * 8) + b"\r",
        "too long",
    ),
    "hl7 MA samples": (lambda: MSH + CHANNELS + b"OBX|2|MA|5&WAV|1|" + filling(b"1~") + b"\r", "too long"),
    "hl7 empty MA rows": (
        lambda: MSH + CHANNELS + filling(b"OBX|2|MA|5&WAV|1|" + b"~" * 500_000 + b"1^1^1^1^1^1^1^1\r"),
        "too long",
    ),
    "hl7 WCM samples": (
        lambda: MSH + b"OBX|1|NM|68320||500\r" + filling(b"OBX|1|NA|131329|1|" + b"^" * 60_000 + b"|uV\r"),
        "too long",
    ),
    "hl7 attachment parts": (lambda: MSH + b"OBX|1|ED|X|1|" + filling(b"^^^A^x~") + b"\r", "limit of"),
    "hl7 attachment components": (lambda: MSH + b"OBX|1|ED|X|1|" + filling(b"^") + b"\r", "not valid Base64"),
    "hl7 many bombs": (
        lambda: (
            MSH
            + filling(
                b"OBR|1\rOBX|1|ED|X|1|^^^Base64^"
                + base64.b64encode(bare_dicom(b"\x08\0\x70\0\0\0\0\0" * 90_000))
                + b"\r"
            )
        ),
        "8 attachments",
    ),
    "hl7 nesting": (nested_messages, "limit of 2"),
    "table rows": (lambda: b"fs=500\n" + HEADER + filling(b"1,1,1,1,1,1,1,1\n"), "too long"),
    "table rows, just over": (lambda: b"fs=500\n" + HEADER + b"1,1,1,1,1,1,1,1\n" * 700_000, "too long"),
    "table columns": (lambda: HEADER + filling(b"1,"), "longer than its header"),
    "table of long rows": (lambda: b"I," + filling(b"1,"), "too long"),
    "table of long rows, blanks": (lambda: b"I " + filling(b"1  "), "too long"),
    "table of many long rows": (lambda: filling(b"I" + b",1" * 200 + b"\n"), "limit of 64"),
    "bard rows": (lambda: write_bard(made()) + filling(b"1,1,1,1,1,1,1,1\n"), "too long"),
    "mortara channels": (
        lambda: (
            b'<ECG ACQUISITION_TIME="">'
            + b'<CHANNEL NAME="I" UNITS_PER_MV="1" SAMPLE_FREQ="500"/>' * 100_000
            + b"</ECG>"
        ),
        "limit of 64 channels",
    ),
    "muse name": (
        lambda: edited(writers.write_muse(made()), b"<PatientLastName>", b"<PatientLastName>" + b"k" * 9_000_000),
        "limit of 1,000 characters",
    ),
}
