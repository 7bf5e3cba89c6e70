"""Keeps the interface specification true. `python -m tests.export.test_docs` rewrites its sample message."""

import re
from pathlib import Path

from jpeak.export.check import SAMPLE_PDF, sample
from jpeak.export.fhir import CODE_SYSTEM, RESULT_ID_SYSTEM
from jpeak.export.oru import build_oru
from jpeak.export.oru_rows import result_rows
from jpeak.result import CAUTIONS, EXCLUSION_REASONS, OBSERVATIONS, REVIEW_REASONS
from jpeak.templates import packaged
from jpeak.version import __version__

DOCS = Path(__file__).parents[2] / "docs"
SAMPLE = re.compile(r"(?<=```hl7\n).*?(?=```)", re.DOTALL)


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def sample_message():
    return build_oru(*sample(), pdf=SAMPLE_PDF).decode().replace("\r", "\n").replace(__version__, "VERSION")


def test_the_sample_message_is_what_jpeak_writes():
    assert SAMPLE.search(page("hl7.md"))[0] == sample_message(), "run: python -m tests.export.test_docs"


def test_every_row_code_and_setting_is_documented():
    text = page("hl7.md")
    for set_id, row in enumerate(result_rows(sample()[1]), start=1):
        assert row.lead or f"| {set_id} | `{row.key}` |" in text
    settings = [f"{name}.{key}" for name, table in packaged("oru.toml").items() for key in table]
    for name in (*CAUTIONS, *EXCLUSION_REASONS, *REVIEW_REASONS, *OBSERVATIONS, *settings):
        assert f"`{name}`" in text + page("fhir.md")


def test_the_fhir_systems_are_the_documented_ones():
    assert CODE_SYSTEM in page("fhir.md")
    assert RESULT_ID_SYSTEM in page("fhir.md")


if __name__ == "__main__":
    (DOCS / "hl7.md").write_text(SAMPLE.sub(lambda _: sample_message(), page("hl7.md"), count=1), encoding="utf-8")
