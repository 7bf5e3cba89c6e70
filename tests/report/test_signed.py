"""What the sentences and the PDF say once a physician has signed, and of a result that was revised."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.decision import Decision, Physician
from jpeak.model import J_LEADS
from jpeak.report.pdf import render_pdf
from jpeak.result import Shape, StType, Verdict
from jpeak.statements import interpretation
from tests.report import pdf_tools
from tests.report.cases import bare_result, crowded_result, notch_ecg, positive_result

ECG = notch_ecg()
POSITIVE = positive_result(ECG)
AGREED = Decision(Physician("77", "Reader", "Test"), datetime(2025, 1, 2, 3, 4, tzinfo=UTC), "positive", "ascending")
DENIED = replace(AGREED, verdict="negative", st_type=None, leads={"aVF": "none", "II": "none"}, comment="Only\n{III}")


def said(result, decision=None, revision=None):
    return [statement.text for statement in interpretation(result, decision=decision, revision=revision)]


def test_a_confirmed_result_keeps_its_sentences_and_ends_with_the_signature():
    *kept, own, signature = said(POSITIVE, AGREED)
    assert kept == said(POSITIVE)[:-1]
    assert "confirmed the automated result (pattern present; leads II, III and aVF; ascending ST)" in own
    assert signature.startswith("Signed by Test Reader on 2025-01-02 03:04 +0000")


def test_an_overruled_result_gives_the_physicians_verdict_and_then_jpeaks():
    verdict, leads, comment, own, _ = said(POSITIVE, DENIED)
    assert verdict == "No early repolarization pattern found."
    assert "II no J wave, aVF no J wave" in leads
    assert comment == "Physician's comment: Only {III}."
    assert "overruled the automated result (pattern present;" in own


def test_a_positive_names_the_leads_that_the_physician_marked_or_none():
    unsure = bare_result("manual_review", reasons=("noise",))
    assert said(unsure, AGREED)[:2] == ["Early repolarization pattern.", "The ST segment is ascending."]
    marked = replace(AGREED, leads={"V5": "slur", "V6": "notch", "II": "slur"})
    assert said(unsure, marked)[0] == "Early repolarization pattern, lateral: leads V5 and V6."


@pytest.mark.parametrize(
    ("decision", "kept"),
    [
        (
            replace(AGREED, st_type="horizontal_descending", leads={"V5": "slur"}),
            ["high_jp_flat_st", "pause_augmentation"],
        ),
        (AGREED, ["pause_augmentation"]),
        (DENIED, []),
    ],
)
def test_a_priority_keeps_the_reasons_that_the_physician_left_standing(decision, kept):
    reasons = ("high_jp_flat_st", "pause_augmentation")
    leads = {name: replace(lead, st_type="horizontal_descending") for name, lead in POSITIVE.leads.items()}
    paused = replace(POSITIVE, leads=leads, observations=("pause_augmentation",))
    high = replace(paused, st_type="horizontal_descending", priority="high", priority_reasons=reasons)
    signed = decision.applied_to(high)
    assert (signed.priority, list(signed.priority_reasons)) == ("high" if kept else None, kept)


@pytest.mark.parametrize(("priority", "reason"), [("high", "brugada_type_1"), ("urgent", "q_waves")])
def test_a_priority_that_is_not_the_patterns_outlasts_it(priority, reason):
    assert DENIED.applied_to(replace(POSITIVE, priority=priority, priority_reasons=(reason,))).priority == priority


def test_only_a_confirmed_pattern_is_called_incidental():
    assert "incidental" in " ".join(said(POSITIVE, AGREED))
    for result in (POSITIVE, replace(POSITIVE, cautions=("infarct_signs",))):
        assert "incidental" not in " ".join(said(result, replace(AGREED, st_type="horizontal_descending")))


@given(
    st.sampled_from(get_args(Verdict)),
    st.sampled_from(get_args(StType)),
    st.dictionaries(st.sampled_from(J_LEADS), st.sampled_from(get_args(Shape))),
    st.sampled_from([None, "corrected"]),
)
def test_any_decision_keeps_st_elevation_first_and_never_says_unconfirmed(verdict, st_type, leads, revision):
    decision = replace(AGREED, verdict=verdict, st_type=st_type if verdict == "positive" else None, leads=leads)
    statements = interpretation(crowded_result(ECG), decision=decision, revision=revision)
    assert [statements[0].code, statements[1 + bool(revision)].code] == ["st_elevation", verdict]
    text = " ".join(statement.text for statement in statements).lower()
    assert not any(word in text for word in ("unconfirmed", "unknown", "manual review needed", "{"))


def test_an_amended_result_says_so_and_is_still_unconfirmed():
    first, *rest = said(POSITIVE, revision="amended")
    assert first.startswith("Amended")
    assert rest == said(POSITIVE)


@pytest.mark.parametrize(("revision", "stamp"), [(None, "FINAL"), ("corrected", "CORRECTED")])
def test_a_signed_pdf_names_the_physician_and_nowhere_says_unconfirmed(revision, stamp):
    decision = replace(DENIED, comment="<b>(x) \\ " + "long " * 190)
    pdf = render_pdf(ECG, POSITIVE, decision=decision, revision=revision)
    first, second = pdf_tools.text(pdf, 1), pdf_tools.text(pdf, 2)
    assert all(sentence in first for sentence in said(POSITIVE, decision, revision))
    assert stamp in first and stamp in second
    assert "J wave of the pattern" not in first
    assert "overruled the automated result" in second
    assert "unconfirmed" not in (first + second + pdf_tools.run("pdfinfo", "-", pdf=pdf)).lower()


def test_a_withdrawn_pdf_is_a_notice_without_the_ecg_or_its_findings():
    pdf = render_pdf(ECG, crowded_result(ECG), decision=AGREED, revision="withdrawn")
    [notice] = said(POSITIVE, AGREED, "withdrawn")
    assert notice in pdf_tools.text(pdf)
    assert "Page 1 of 1" in pdf_tools.text(pdf)
    assert not any(word in pdf_tools.text(pdf) for word in ("aVF", "ST elevation", "Reader"))
