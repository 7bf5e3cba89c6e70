"""Reads our objects with programs that we did not write."""

import base64
import json
import shutil
import subprocess

import hl7
import pytest
from fhir.resources.R4B.bundle import Bundle

# What dciodvfy says of any local code, of type 2 attributes that an ECG left empty, and of a name in one part.
EXPECTED_WARNINGS = ("Unrecognized defined term <99JPEAK>", "would be needed to build DICOMDIR", "Retired Person Name")
EXPECTED_WARNINGS += ("Unrecognized defined term <PAT_CODE>",)  # one cart's own term, which we copy


class Oru:
    """A message as python-hl7 reads it."""

    def __init__(self, data, encoding="utf-8"):
        self.message = hl7.parse(data, encoding=encoding)
        self.names = [str(segment[0]) for segment in self.message]
        self.rows = {self.split(row[3])[0][0]: row for row in self.message.segments("OBX")}

    def split(self, field):
        return [[self.message.unescape(part) for part in value.split("^")] for value in str(field).split("~")]

    def field(self, name, number):
        segment = self.message.segment(name)
        return self.split(segment[number])[0] if number < len(segment) else [""]

    def values(self, code):
        """The first component of each repetition of a row's value."""
        return [parts[0] for parts in self.split(self.rows[code][5]) if parts[0]]

    def pdf(self):
        return base64.b64decode(self.split(self.rows["REPORT_PDF"][5])[0][4], validate=True)


def run(tool, *arguments):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([tool, *arguments], capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stderr
    return done


def dciodvfy_complaints(path):
    """Its errors and warnings. It can print an error and still exit with 0."""
    lines = run("dciodvfy", path).stderr.splitlines()
    assert {"EncapsulatedPDF", "EnhancedSR", "KeyObjectSelectionDocument"} & set(lines)
    complaints = [line for line in lines if "Error" in line or "Warning" in line]
    return [line for line in complaints if not any(expected in line for expected in EXPECTED_WARNINGS)]


def fhir_resources(data):
    """The report and its observations, once fhir.resources has validated the bundle."""
    Bundle.model_validate_json(data)
    report, *observations, _ = (entry["resource"] for entry in json.loads(data)["entry"])
    return report, observations
