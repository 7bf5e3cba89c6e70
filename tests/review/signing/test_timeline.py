"""The patient over time, the order of the alerts, and the search."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import jpeak
from jpeak.model import TERRITORY_LEADS, Acquisition, Patient
from jpeak.review import drawings, words
from samples.writers import write_hl7v2
from tests.commands import rows_of
from tests.review.cases import decide, listed, submit, text_of, tree, unreadable_ecg
from tests.review.ward import codes, opened_ward
from tests.service.harness import make_ecg


@pytest.fixture
def ward(tmp_path):
    with opened_ward(tmp_path) as made:
        yield made


def timeline(page):
    rows = tree(page).xpath("//table[@class='timeline']/tbody/tr")
    return [[" ".join(cell.text_content().split()) for cell in row] for row in rows]


def overlay_of(svg):
    """Its points, in hundredths of a millimetre."""
    path = re.search(r'class="prior-beat">.*? d="([^"]*)"', svg)[1]
    return np.array(re.findall(r"-?\d+", path), float).reshape(-1, 2).cumsum(axis=0)


def repeats(test_data, patient):
    folder = test_data / "corpus-repeats"
    for row in sorted(rows_of(folder / "labels.csv"), key=lambda row: row["taken"]):
        if row["patient"] == patient:
            ecg, who = jpeak.read(folder / "records" / f"{row['record']}.hea"), Patient(id=patient, sex=row["sex"])
            yield replace(ecg, patient=who, acquisition=Acquisition(datetime.fromisoformat(row["taken"])))


def test_the_timeline_of_a_real_patient_has_each_ecg_as_it_was_reported(ward, test_data):
    expected, paths, results = [], [], []
    for ecg in repeats(test_data, "mimic10004457"):
        paths.append(ward.send(ecg))
        results.append(found := jpeak.analyze(jpeak.read(write_hl7v2(ecg))))
        waves = (
            [found.leads[name].jp_uv for name in names if found.leads[name].shape != "none"]
            for names in TERRITORY_LEADS.values()
        )
        heights = [f"{max(uvs) / 1000:.2f}" if uvs else "\N{EN DASH}" for uvs in waves]
        verdict = ", ".join(filter(None, (words.VERDICTS[found.verdict], found.pattern_grade)))
        priority = words.FLAGS.get(codes(ward.last_oru(), "PRIORITY")[0], "")
        expected.append([f"{ecg.acquisition.time:%Y-%m-%d %H:%M}", "Overlay", *heights, verdict, priority, ""])
    decide(ward.first, ward.first.get(paths[0]), verdict="manual_review")
    ward.last_oru()
    expected[0][-1], expected[-1][1] = "Indeterminate", "This ECG"
    assert len(expected) == 25
    assert timeline(ward.first.get(paths[-1])) == expected[::-1]
    overlaid = ward.first.get(f"{paths[-1]}/overlays", params={"with": paths[3].removeprefix("/ecg/")}).json()
    drawn = drawings.beats(results[-1], results[3], overlaid=True).svgs
    assert overlay_of(overlaid["II"]) == pytest.approx(overlay_of(drawn["II"]), abs=5)  # the stored median is rounded


def test_another_person_or_a_withdrawn_result_is_neither_listed_nor_overlaid(ward):
    others = [make_ecg(1, patient_id="P", day=1, sex="F"), make_ecg(2, patient_id="P", issuer="OTHER"), make_ecg(3)]
    keys = [ward.send(ecg).removeprefix("/ecg/") for ecg in (*others, make_ecg(4, patient_id="P", day=2))]
    ward.service.command("withdraw", keys[-1], "--reason", "a test")
    path = ward.send(make_ecg(5, patient_id="P", day=9))
    ward.send(make_ecg(6, patient_id="P", day=20))
    page = ward.first.get(path)
    assert [row[0] for row in timeline(page)] == ["2025-03-20 09:30", "2025-03-09 09:30"]
    assert "Not compared: an earlier ECG under this patient ID has another sex" in text_of(page)
    assert {ward.first.get(f"{path}/overlays", params={"with": key}).status_code for key in keys} == {404}


@pytest.mark.parametrize(
    ("ecgs", "why"),
    [
        ([make_ecg(1)], "jpeak has no earlier ECG of this patient"),
        ([replace(make_ecg(1), acquisition=Acquisition())], "this ECG has no recording time"),
        ([make_ecg(1), make_ecg(2, patient_id="P1", day=1)], "jpeak did not have the patient's earlier ECGs"),
    ],
)
def test_the_page_says_why_there_is_no_comparison(ward, ecgs, why):
    first, *_ = [ward.send(ecg) for ecg in ecgs]
    assert f"Not compared: {why}" in text_of(ward.first.get(first))


def test_an_ecg_that_could_not_be_assessed_is_named_as_the_cause(ward):
    ecgs = [unreadable_ecg(1, day=1), make_ecg(2, patient_id="P1", day=2), make_ecg(3, patient_id="P1", day=3)]
    texts = [text_of(ward.first.get(ward.send(ecg))) for ecg in ecgs]
    assert "Not compared: the earlier ECG could not be assessed" in texts[1]
    assert "Not compared" not in texts[2]


def test_a_new_alert_comes_before_an_older_repeated_one(ward):
    first, repeat, new = (ward.send(make_ecg(n, patient_id=who, day=n, jp_uv=300)) for n, who in enumerate("AAB", 1))
    rows = tree(ward.first.get("/")).xpath("//tbody/tr")
    assert [(row.xpath("string(th/a/@href)"), "Repeat" in row.text_content()) for row in rows] == [
        (first, False),
        (new, False),
        (repeat, True),
    ]
    assert "Repeated alert" in ward.first.get(repeat).text


@pytest.mark.parametrize(("patient_id", "typed"), [("Ab12", "aB12"), ("ÅK7", "åk7")])
def test_a_search_ignores_letter_case(ward, patient_id, typed):
    path = ward.send(make_ecg(1, patient_id=patient_id))
    assert listed(submit(ward.first, ward.first.get("/"), "@role='search'", text=typed)) == {patient_id: path}
