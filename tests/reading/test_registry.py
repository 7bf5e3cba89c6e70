"""Choosing an adapter, and adapters that a site adds."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jpeak.model import INDEPENDENT_LEADS
from jpeak.reading import read
from jpeak_adapters._parts.fields import says_ventricular_pacing
from samples.writers import write_muse, write_table
from tests.reading.made import assert_same_signal, made, refusal

BROKEN = {
    "no_import": "raise RuntimeError",
    "exits": "raise SystemExit(3)",
    "no_functions": "",
    "bad_recognises": "def recognises(file): raise KeyError",
    "claims_all": "def recognises(file): return True\ndef read(file): return None",
}
READ_ALL = """
import sys, jpeak
for path in sys.argv[1:]:
    try:
        ecg = jpeak.read(path)
        print(ecg.source.format, ecg.lead("aVF").sum())
    except jpeak.ReadError as error:
        print(error)
"""


def read_with_adapters(folder, modules, files):
    """What a process prints for each file, with a package of these adapters installed."""
    info = folder / "site_adapters-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: site-adapters\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[jpeak.adapters]\n" + "".join(f"{name} = {name}\n" for name in modules))
    for name, code in modules.items():
        (folder / f"{name}.py").write_text(code)
    for number, data in enumerate(files):
        (folder / str(number)).write_bytes(data)
    command = [sys.executable, "-c", READ_ALL, *map(str, range(len(files)))]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()


def test_the_adapter_in_the_manual_works(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(# acme_ecg.py.*?)```", manual, re.DOTALL)[1]
    data = b"ACME" + np.array([made().lead(name) for name in INDEPENDENT_LEADS], "<i2").tobytes()
    lines = read_with_adapters(tmp_path, {"acme": code}, [data, data[:-1]])
    assert lines[0] == f"acme {made().lead('aVF').sum()}"
    assert "cut off" in lines[1]


def test_broken_adapters_do_not_break_the_others(tmp_path):
    lines = read_with_adapters(tmp_path, BROKEN, [write_muse(made()), write_table(made()), b"other"])
    assert [line.split()[0] for line in lines[:2]] == ["muse", "table"]
    assert "claims_all adapter could not read it" in lines[2]


def test_a_broken_adapter_is_named_when_no_other_knows_the_file(tmp_path):
    (line,) = read_with_adapters(tmp_path, {"no_import": BROKEN["no_import"]}, [b"other"])
    assert line.endswith("the no_import adapter is broken")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b" \r\n", "empty"),
        (b"%PDF-1.4", "a PDF that ends early"),
        (b"\x89PNG\r\n", "a PNG"),
        (b"PK\3\4", "zip"),
        (b"PK\3\4" + bytes(26) + b"[Content_Types].xml", "save the sheet as CSV"),
        (b"a" + bytes(256) + b"ustar", "a tar archive; give it to jpeak analyze"),
        (b"\x93NUMPY\1\0", "a NumPy array"),
        (b"0" + b" " * 167 + b"01.02.24", "EDF"),
        (b'{"verdict": 1}', "JSON without a FHIR Observation"),
        (b"1,2\n" * 9, "a table of 2 columns"),
        (b"Dear colleague", "text with neither"),
        (b"\x1f\x8b\x08" + bytes(7), "cut off"),
        (b"\x1f\x8b" + bytes(20), "gzip file is damaged"),
        (b"<?xml version='1.0'?><html/>", "root element html"),
        (b"<RestingECGMeasurements/>", "root element RestingECGMeasurements"),
        (b"<?xml version=", "cut off"),
        (b"name,age\nx,3\n", "not a supported ECG format"),
        (bytes(5000), "not a supported ECG format"),
        (bytes(128) + b"DICM", "cut off"),
    ],
)
def test_an_empty_or_foreign_file_is_refused_with_its_kind(data, cause):
    assert cause in refusal(data)


def test_a_path_that_cannot_be_read(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent")
    assert "cannot open" in refusal(tmp_path)
    assert "cannot open" in refusal("nul\0byte")
    assert "expected a path or bytes" in refusal(None)


def test_any_buffer_of_bytes_is_read():
    assert_same_signal(read(memoryview(bytearray(write_muse(made())))))


@pytest.mark.parametrize(
    ("statement", "paced"),
    [
        ("Atrial-sensed ventricular-paced rhythm", True),
        ("AV dual-paced rhythm", True),
        ("Electronic ventricular pacemaker", True),
        ("AV sequential or dual chamber electronic pacemaker", True),
        ("Biventricular pacemaker detected", True),
        ("VENTRICULAR PACED RHYTHM has replaced Sinus rhythm", True),
        ("Atrial-paced rhythm", False),
        ("Electronic atrial pacemaker", False),
        ("Wandering atrial pacemaker", False),
        ("Sinus rhythm has replaced Electronic ventricular pacemaker", False),
        ("Ventricular pacing is no longer present", False),
        ("Sinus rhythm, no ventricular pacing", False),
    ],
)
def test_only_present_ventricular_pacing_counts(statement, paced):
    assert says_ventricular_pacing(statement) == paced
