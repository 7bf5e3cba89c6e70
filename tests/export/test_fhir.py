import base64
import json
from dataclasses import replace
from datetime import datetime
from urllib.parse import parse_qs

import pytest
from hypothesis import given, settings

from jpeak.export.fhir import build_bundle
from jpeak.export.profile import load_profile
from jpeak.statements import interpretation
from tests.export.cases import ANONYMOUS, ECG, FROM_DICOM, PDF, POSITIVE, RESULTS, STAMP, TEXT, with_patient
from tests.export.peers import fhir_resources


def build(ecg=ECG, result=POSITIVE, stamp=STAMP, pdf=None, **settings):
    return build_bundle(ecg, result, stamp, pdf=pdf, profile=replace(load_profile(), **settings))


def with_code(observations, code):
    return [each for each in observations if each["code"]["coding"][0]["code"] == code]


def codes(observations, code):
    return [each["valueCodeableConcept"]["coding"][0]["code"] for each in with_code(observations, code)]


def has_an_empty_value(value):
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return value in (None, "", [], {}) or any(map(has_an_empty_value, children))


@pytest.mark.parametrize("ecg", [FROM_DICOM, ANONYMOUS], ids=["named", "anonymous"])
@pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)
def test_the_bundle_is_valid_and_holds_the_result(ecg, result):
    data = build(ecg, result, pdf=PDF)
    report, observations = fhir_resources(data)
    assert not has_an_empty_value(json.loads(data))  # FHIR forbids them, and fhir.resources does not look
    assert {each["status"] for each in (report, *observations)} == {"preliminary"}
    assert report["conclusion"].splitlines() == [statement.text for statement in interpretation(result)]
    assert base64.b64decode(report["presentedForm"][0]["data"]) == PDF
    assert codes(observations, "ER_FLAG") == [result.verdict]
    assert codes(observations, "CAUTIONS") == list(result.cautions or ["none"])
    assert codes(observations, "REASONS") == list(result.reasons or ["none"])
    assert ("subject" in report) == ("effectiveDateTime" in report) == (ecg is FROM_DICOM)


def test_quantities_and_abnormal_values():
    _, observations = fhir_resources(build(result=RESULTS["every_code"]))
    (qrs,) = with_code(observations, "8633-0")
    assert qrs["valueQuantity"] == {"value": 92, "unit": "ms", "system": "http://unitsofmeasure.org", "code": "ms"}
    assert with_code(observations, "JP_V5") == []
    abnormal = [each["valueCodeableConcept"]["coding"][-1]["code"] for each in observations if "interpretation" in each]
    assert abnormal == ["428417006", "st_elevation", "brugada_type_1"]


def test_sending_it_again_changes_nothing_and_no_patient_is_created():
    data = build(result=RESULTS["every_code"])
    assert data == build(result=RESULTS["every_code"])
    bundle = json.loads(data)
    report, *others, device = entries = bundle["entry"]
    assert (bundle["type"], {entry["request"]["method"] for entry in entries}) == ("transaction", {"PUT"})
    urls = [entry["request"]["url"] for entry in entries]
    assert urls == [f"{entry['resource']['resourceType']}/{entry['resource']['id']}" for entry in entries]
    assert (len(set(urls)), {url.split("/")[0] for url in urls}) == (
        len(urls),
        {"DiagnosticReport", "Observation", "Device"},
    )
    assert [each["reference"] for each in report["resource"]["result"]] == urls[1:-1]
    assert {entry["resource"]["device"]["reference"] for entry in others} == {device["request"]["url"]}
    another = json.loads(build(stamp=replace(STAMP, id="OTHER")))["entry"]
    assert set(urls) & {entry["request"]["url"] for entry in another} == {device["request"]["url"]}


def test_the_report_is_cardiology_and_only_the_heart_rate_is_a_vital_sign():
    def categories(resource):
        return [each["coding"][0]["code"] for each in resource["category"]]

    report, observations = fhir_resources(build())
    assert categories(report) == ["EC", "LP29708-2"]
    assert [each for each in observations if "vital-signs" in categories(each)] == with_code(observations, "8867-4")


@pytest.mark.parametrize(("issuer", "linked"), [("1.2.840.1", True), ("urn:oid:1.2.840.1", True), ("1.2.840.2", False)])
def test_an_oid_issuer_is_the_system_of_that_oid(issuer, linked):
    bundle = build(with_patient(id="B", issuer=issuer), fhir_patient_system="urn:oid:1.2.840.1")
    reference = fhir_resources(bundle)[0]["subject"].get("reference")
    assert reference == ("Patient?identifier=urn:oid:1.2.840.1%7CB" if linked else None)


def test_the_order_is_echoed():
    report, _ = fhir_resources(build())
    assert [each["identifier"]["value"] for each in report["basedOn"]] == ["PLACER-1", "FILLER-1", "ACCESSION-1"]
    assert (report["encounter"]["identifier"]["value"], report["identifier"][0]["value"]) == ("VISIT-1", STAMP.id)


@pytest.mark.parametrize(
    ("issuer", "system"), [("", None), ("WARD", None), ("1.2.3", "urn:oid:1.2.3"), ("urn:oid:1.9", "urn:oid:1.9")]
)
def test_without_the_sites_system_the_server_is_not_asked_to_find_the_patient(issuer, system):
    subject = fhir_resources(build(with_patient(issuer=issuer)))[0]["subject"]
    assert (subject["identifier"]["value"], subject["identifier"].get("system")) == ("SAMPLE-1", system)
    assert "reference" not in subject


def test_the_sites_system_applies_only_to_the_sites_patient_ids():
    site = {"fhir_patient_system": "urn:oid:1.2", "issuer": "SITE"}
    for issuer in ("", "SITE"):
        subject = fhir_resources(build(with_patient(id="7,8&x=|", issuer=issuer), **site))[0]["subject"]
        assert parse_qs(subject["reference"]) == {"Patient?identifier": ["urn:oid:1.2|7\\,8&x=\\|"]}
    foreign = fhir_resources(build(with_patient(issuer="ELSEWHERE"), **site))[0]["subject"]
    assert foreign == {"type": "Patient", "identifier": {"value": "SAMPLE-1", "assigner": {"display": "ELSEWHERE"}}}


@pytest.mark.parametrize(
    ("taken", "zone", "sent"),
    [
        ("2024-07-05T09:30:00", "", "2024-07-05"),
        ("2024-07-05T09:30:00", "Europe/Helsinki", "2024-07-05T09:30:00+03:00"),
        ("2024-07-05T09:30:00-05:00", "Europe/Helsinki", "2024-07-05T09:30:00-05:00"),
        ("1900-01-01T00:00:00", "Europe/Helsinki", "1900-01-01"),
    ],
)
def test_a_time_zone_is_never_guessed(taken, zone, sent):
    ecg = replace(ECG, acquisition=replace(ECG.acquisition, time=datetime.fromisoformat(taken)))
    assert fhir_resources(build(ecg, fhir_time_zone=zone))[0]["effectiveDateTime"] == sent


@settings(max_examples=20)
@given(TEXT)
def test_any_patient_id_gives_a_valid_bundle(text):
    report, _ = fhir_resources(build(with_patient(id=f"7{text}", issuer=text), RESULTS["excluded"]))
    assert report["subject"]["identifier"]["value"] == f"7{text}" or not text.isprintable()
