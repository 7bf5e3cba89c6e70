"""Over any draft, the page and every output say what the draft says, and the same as each other."""

import json
from datetime import UTC, datetime
from functools import cache
from io import BytesIO
from typing import get_args

import hl7
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from pydicom import dcmread

import jpeak
from jpeak.decision import Physician, counted_shape
from jpeak.findings.codes import HIGH_PRIORITY_FINDINGS, INJURY_SIGNS
from jpeak.model import J_LEADS, TERRITORY_LEADS
from jpeak.result import Priority, Shape, StType, Verdict
from jpeak.review import words
from jpeak.review.draft import Draft, DraftError, draft_of
from jpeak.review.draft import decide as decision_of
from jpeak.statements import interpretation
from tests.report import pdf_tools
from tests.review.cases import MARKUP, decide, injured_ecg, tree, unreadable_ecg
from tests.review.ward import opened_ward
from tests.service.charts.stepped import EHR
from tests.service.harness import make_ecg

ECGS = {
    "high": lambda: make_ecg(1, jp_uv=300),
    "negative": lambda: make_ecg(2, shape="none"),
    "unreadable": lambda: unreadable_ecg(3),
    "urgent": lambda: injured_ecg(4),
}
REASONS = (*INJURY_SIGNS, *HIGH_PRIORITY_FINDINGS)
CODED = ("ER_FLAG", "ST_TYPE", "LEADS", "PRIORITY", "PRIORITY_REASONS", *(f"SHAPE_{name.upper()}" for name in J_LEADS))
DRAFTS = st.builds(
    Draft,
    st.just("1"),
    st.sampled_from(get_args(Verdict)),
    st.sampled_from([None, *get_args(StType)]),
    st.dictionaries(st.sampled_from(J_LEADS), st.sampled_from(get_args(Shape)), max_size=4),
    st.sampled_from([(), REASONS, REASONS[::2]]),
    st.sampled_from([None, *get_args(Priority)]),
    st.sampled_from(["", "A remark", f"{MARKUP} |^~\\&"]),
)


@cache
def result_of(name):
    return jpeak.analyze(ECGS[name]())


def decision_on(name, draft):
    try:
        return decision_of(draft, result_of(name), Physician("1", "Reader"), datetime(2025, 1, 1, tzinfo=UTC))
    except DraftError:
        return assume(False)


@given(st.sampled_from(list(ECGS)), DRAFTS)
@settings(max_examples=300)
def test_what_is_signed_never_contradicts_itself(name, draft):
    own, decision = result_of(name), decision_on(name, draft)
    signed = decision.applied_to(own)
    most = max(sum(counted_shape(signed, lead) != "none" for lead in names) for names in TERRITORY_LEADS.values())
    assert bool(signed.territories) == (draft.verdict == "positive" and most >= 2)
    if draft.verdict == "negative":
        assert sum(counted_shape(signed, lead) != "none" for lead in TERRITORY_LEADS["inferior"]) < 2
    if draft.verdict != "positive":
        assert (signed.st_type, signed.pattern_grade, signed.morphology_type) == (None, None, None)
        assert "high_inferior_notch" not in signed.priority_reasons
    assert bool(signed.priority) == bool(signed.priority_reasons)
    text = " ".join(statement.text for statement in interpretation(own, decision=decision))
    assert (text.startswith("Urgent"), "unknown" in text) == (signed.priority == "urgent", False)
    assert "High priority" in text if signed.priority == "high" else signed.priority or "High priority" not in text
    assert decision_on(name, draft_of(decision, own, "1")) == decision


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    files = {"name": "files", "kind": "folder", "path": "out", "formats": ["pdf", "fhir", "dicom-sr", "json"]}
    with opened_ward(tmp_path_factory.mktemp("site"), [EHR, files], stub_pdf=False) as made:
        made.paths = {name: made.send(make()) for name, make in ECGS.items()}
        yield made


def from_oru(data):
    message = hl7.parse(data.decode())
    rows = {str(row[3]).split("^")[0]: str(row[5]).split("~") for row in message.segments("OBX")}
    coded = {key: {value.split("^")[0] for value in rows[key]} - {'""'} for key in CODED}
    assert not any("" in values for values in coded.values())  # an empty field would leave the old value standing
    return coded, [message.unescape(line) for line in rows["8601-7"]]


def from_fhir(data):
    report, *others = (entry["resource"] for entry in json.loads(data)["entry"])
    coded = {key: set() for key in CODED}
    for one in others:
        if "valueCodeableConcept" in one and (key := one["code"]["coding"][0]["code"]) in coded:
            coded[key].add(one["valueCodeableConcept"]["coding"][0]["code"])
    return coded, report["conclusion"].split("\n")


def from_sr(data):
    def code(sequence):
        return sequence[0].get("CodeValue") or sequence[0].LongCodeValue

    coded, lines = {key: set() for key in CODED}, []
    sequences = (element.value for element in dcmread(BytesIO(data)).iterall() if element.keyword == "ContentSequence")
    for item in (item for sequence in sequences for item in sequence):
        if (key := code(item.ConceptNameCodeSequence)) in coded:
            coded[key].add(code(item.ConceptCodeSequence))
        elif key == "8601-7":
            lines.append(item.TextValue)
    return coded, lines


def paragraphs(page):
    return [paragraph.text for paragraph in tree(page).xpath("//*[@class='findings']/p")]


@given(st.sampled_from(list(ECGS)), DRAFTS)
@example("high", Draft("1", "negative"))
@example("negative", Draft("1", "positive", "ascending", raised="high"))
@example("urgent", Draft("1", "manual_review", dismissed=REASONS))
@settings(max_examples=15, deadline=None)
def test_the_preview_and_every_output_agree_with_the_draft(ward, name, draft):
    decision_on(name, draft)
    own, client, path = result_of(name), ward.first, ward.paths[name]
    form = {"verdict": draft.verdict, "st_type": draft.st_type or "", "raised": draft.raised or "", "check": "1"}
    form |= {f"lead-{lead}": draft.leads.get(lead, counted_shape(own, lead)) for lead in J_LEADS}
    form |= {f"reason-{code}": "dismiss" if code in draft.dismissed else "accept" for code in own.priority_reasons}
    comment = f"{draft.comment} {len(ward.service.orus)}"  # so that no two signatures are the same
    preview = decide(client, client.get(path), **form, comment=comment)
    assume(preview.url.path == f"{path}/preview")
    decide(client, preview)
    oru = ward.last_oru()
    files = {
        each.format: each.content for each in ward.service.links["files"].kept if each.control_id == oru.control_id
    }

    coded, sentences = from_oru(oru.data)
    assert from_fhir(files["fhir"]) == from_sr(files["dicom-sr"]) == (coded, sentences)
    as_json, (priority,) = json.loads(files["json"]), coded["PRIORITY"]
    assert ({as_json["verdict"]}, as_json["priority"] or "none") == (coded["ER_FLAG"], priority)
    pdf = "".join(pdf_tools.text(files["pdf"], 1).split())
    assert all("".join(sentence.split()) in pdf for sentence in sentences)
    assert all(sentence in " ".join(paragraphs(client.get(path))) for sentence in sentences)
    shown, sent = " ".join(paragraphs(preview)[:-1]), sentences[:-1]  # without the signature, which has the time
    assert all(sentence in shown for sentence in sent) and len(shown) == len(" ".join(sent))
    facts = tree(preview).xpath("//dd/text()")
    assert [facts[0], facts[2]] == [words.SIGNED_VERDICTS[draft.verdict], priority.capitalize()]

    assert coded["ER_FLAG"] == {draft.verdict.replace("manual_review", "indeterminate")}
    assert coded["ST_TYPE"] == ({draft.st_type} - {None} if draft.verdict == "positive" else set())
    changed = {lead: shape for lead, shape in draft.leads.items() if shape != counted_shape(own, lead)}
    assert all(coded[f"SHAPE_{lead.upper()}"] <= {shape} for lead, shape in changed.items())
    assert all(coded[f"SHAPE_{lead.upper()}"] for lead, shape in changed.items() if shape != "none")
    assert coded["PRIORITY_REASONS"].isdisjoint(draft.dismissed)
    assert draft.raised is None or priority in (draft.raised, "urgent")
    assert f"Physician's comment: {comment.strip()}." in sentences
