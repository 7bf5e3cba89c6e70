"""Files with one detail added, for each format."""

import json

from jpeak.reading import read
from samples.writers import write_hl7v2, write_table, write_wfdb
from samples.writers.fhir import fhir_observation
from tests.reading.forms import WRITERS
from tests.reading.made import edited, made


def bare():
    return type(made())(made().uv, made().sampling_hz)


def titled(*lines):
    return read("".join(f"{line}\n" for line in lines).encode() + write_table(bare()))


def commented(folder, *lines, start=""):
    files = write_wfdb(bare(), "r")
    first, rest = files["r.hea"].decode().split("\n", 1)
    (folder / "r.hea").write_text("\n".join([f"{first} {start}", rest, *lines, ""]), encoding="utf-8")
    (folder / "r.dat").write_bytes(files["r.dat"])
    return read(folder / "r.hea")


def changed(adapter, pattern, replacement, ecg=None):
    return read(edited(WRITERS[adapter](ecg or made()), pattern.encode(), replacement.encode(), count=1))


def with_segments(*segments, message=None):
    """The segments go before the first OBX."""
    added = "".join(f"\r{segment}" for segment in segments).encode()
    return (message or write_hl7v2(made())).replace(b"\rOBX", added + b"\rOBX", 1)


def observation(**more):
    return fhir_observation(made()) | more


def read_json(resource):
    return read(json.dumps(resource).encode())
