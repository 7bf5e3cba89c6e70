"""Our bundles, validated by Medplum. Install it with `npm install --no-package-lock` in this folder."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from jpeak.decision import Decision, Physician
from jpeak.export.fhir import build_bundle
from jpeak.export.profile import load_profile
from jpeak.export.stamp import Sent
from tests.export.cases import ANONYMOUS, ECG, FROM_DICOM, POSITIVE, RESULTS, STAMP
from tests.export.peers import run

HERE = Path(__file__).parent
pytestmark = pytest.mark.skipif(not (HERE / "node_modules").exists(), reason="Medplum is not installed")


def bundle(ecg=FROM_DICOM, result=POSITIVE, stamp=STAMP):
    profile = replace(load_profile(), fhir_patient_system="urn:oid:2.999.1", issuer=ECG.patient.issuer)
    return json.loads(build_bundle(ecg, result, stamp, pdf=b"%PDF", profile=profile))


def later_versions():
    signed = Decision(Physician("D1", "Sample", "Reader"), STAMP.time, "negative", comment="A comment.")
    later = replace(STAMP, message_id="LATER", earlier=(Sent(STAMP.id, "fhir", observations=("HR", "JP_V5")),))
    yield replace(later, status="amended")
    yield from (replace(later, status=status, decision=signed) for status in ("final", "corrected"))
    yield replace(later, status="withdrawn")


def errors(folder, bundles):
    (folder / "bundles.json").write_text(json.dumps(bundles))
    return json.loads(run("node", HERE / "validate.cjs", folder / "bundles.json").stdout)


def test_every_bundle_meets_r4_and_the_profiles_of_its_codes(tmp_path):
    bundles = [bundle(ecg, result) for ecg in (ECG, FROM_DICOM, ANONYMOUS) for result in RESULTS.values()]
    bundles += [bundle(stamp=stamp) for stamp in later_versions()]
    assert errors(tmp_path, bundles) == [[]] * len(bundles)


def test_the_validator_finds_a_missing_category_and_an_unknown_element(tmp_path):
    no_vital_sign, unknown = bundle(), bundle()
    for entry in no_vital_sign["entry"]:
        del entry["resource"].get("category", [])[1:]
    unknown["entry"][0]["resource"]["verdict"] = "positive"
    first, second = errors(tmp_path, [no_vital_sign, unknown])
    assert any(error.startswith("heartrate: Observation.category") for error in first)
    assert any("verdict" in error for error in second)
