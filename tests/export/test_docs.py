"""Keeps the interface specification true. `python -m tests.export.test_docs` rewrites its sample message."""

import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from jpeak.decision import Decision, Physician
from jpeak.export.check import SAMPLE_PDF, sample
from jpeak.export.fhir import CODE_SYSTEM, RESULT_ID_SYSTEM
from jpeak.export.oru import build_oru
from jpeak.export.oru_rows import result_rows
from jpeak.export.stamp import Stamp, derived_id
from jpeak.result import CAUTIONS, EXCLUSION_REASONS, OBSERVATIONS, REVIEW_REASONS
from jpeak.templates import packaged
from jpeak.version import __version__

DOCS = Path(__file__).parents[2] / "docs"
SAMPLE = re.compile(r"(?<=```hl7\n)[^`]*")


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def sample_messages():
    """The first message whole, and the head of each later one."""
    ecg, result, stamp = sample()
    confirmed = Decision(
        Physician("1234", "Sample", "Reader"), stamp.time + timedelta(hours=2), "positive", "ascending"
    )
    overruled = replace(confirmed, time=stamp.time + timedelta(hours=3), verdict="negative", st_type=None)
    renamed = replace(ecg, patient=replace(ecg.patient, given_name="Notched"))
    later = (("amended", None), ("final", confirmed), ("corrected", overruled), ("withdrawn", None))
    messages = [build_oru(ecg, result, stamp, pdf=SAMPLE_PDF).split(b"\r")[:-1]]
    for hours, (status, decision) in enumerate(later, start=1):
        version = Stamp(stamp.id, stamp.time + timedelta(hours=hours), status, derived_id(status), decision)
        messages.append(build_oru(renamed, result, version, pdf=SAMPLE_PDF).split(b"\r")[:7])
    return [b"\n".join([*lines, b""]).decode().replace(__version__, "VERSION") for lines in messages]


def test_the_sample_messages_are_what_jpeak_writes():
    assert SAMPLE.findall(page("hl7.md")) == sample_messages(), "run: python -m tests.export.test_docs"


def test_every_row_code_and_setting_is_documented():
    text = page("hl7.md")
    for place, row in enumerate(result_rows(sample()[1]), start=1):
        set_id = place if place < 43 else place + 2  # the study's UID and the PDF come between
        assert row.lead or f"| {set_id} | `{row.key}` |" in text
    settings = [f"{name}.{key}" for name, table in packaged("oru.toml").items() for key in table]
    for name in (*CAUTIONS, *EXCLUSION_REASONS, *REVIEW_REASONS, *OBSERVATIONS, *settings):
        assert f"`{name}`" in text + page("fhir.md")


def test_the_fhir_systems_are_the_documented_ones():
    assert CODE_SYSTEM in page("fhir.md")
    assert RESULT_ID_SYSTEM in page("fhir.md")


if __name__ == "__main__":
    messages = iter(sample_messages())
    (DOCS / "hl7.md").write_text(SAMPLE.sub(lambda _: next(messages), page("hl7.md")), encoding="utf-8")
