import json
from datetime import datetime

import pytest
from fhir.resources.R4B.observation import Observation

from jpeak.cli.analyze_files import list_inputs
from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers.fhir import fhir_observation, write_fhir
from tests.reading.made import PATIENT, assert_same_signal, made, refusal


@pytest.fixture
def observation():
    return fhir_observation(made())


def saved(resource):
    return json.dumps(resource).encode()


def sampled(observation, **values):
    for component in observation["component"]:
        component["valueSampledData"] |= values
    return observation


def bundle(*resources):
    return {"resourceType": "Bundle", "entry": [{"resource": resource} for resource in resources]}


def test_the_test_files_are_valid_fhir(observation):
    Observation.model_validate(observation | {"effectiveDateTime": "2024-02-03T04:05:06Z"})


def test_a_missing_unit_is_asked_for_and_a_stated_one_outranks_the_option(observation):
    assert list(read(saved(observation), unit="uV").flags) == ["uncertain_scale"]
    data = saved(sampled(observation, origin={"value": 0}))
    assert "--unit" in refusal(data)
    assert_same_signal(read(data, unit="mV"))


def test_origin_factor_and_the_interval_of_r5(observation):
    values = {"origin": {"value": 100, "unit": "uV"}, "factor": 2, "period": None, "interval": 0.002}
    ecg = read(saved(sampled(observation, **values, intervalUnit="s")))
    assert (ecg.sampling_hz, (ecg.lead("V2") == 2 * made().lead("V2") + 100).all()) == (500, True)


def test_leads_named_without_an_mdc_code(observation):
    for component, name in zip(observation["component"], LEADS, strict=True):
        component["code"] = {"text": f"Lead {name}"}
    assert_same_signal(read(saved(observation)))


def test_a_bundle_with_an_observation_for_each_lead_a_measurement_and_its_patient(observation):
    (person,), components = observation.pop("contained"), observation.pop("component")
    person["identifier"].insert(0, {"value": "other"})
    person["identifier"][1] |= {"type": {"coding": [{"code": "MR"}]}, "system": "urn:oid:1.2.3"}
    observation["subject"] = {"reference": "Patient/p"}
    rate = {"code": {"coding": [{"code": "8867-4"}]}, "valueQuantity": {"value": 66}}
    ecg = read(saved(bundle(person, *(observation | part for part in [*components, rate]))))
    assert_same_signal(ecg)
    assert (ecg.patient.id, ecg.patient.issuer, ecg.patient.birth_date) == (PATIENT.id, "1.2.3", PATIENT.birth_date)
    assert (ecg.cart.measurements.hr_bpm, ecg.acquisition.time) == (66, datetime(2024, 2, 3, 4, 5, 6))


def test_a_reference_is_not_a_patient_id_and_is_not_dropped_in_silence(observation):
    ecg = read(saved(observation | {"subject": {"reference": "Patient/12"}}))
    assert (ecg.patient.id, "no patient ID" in ecg.warnings[0]) == ("", True)
    assert read(saved(observation | {"subject": {"identifier": {"value": "007"}}})).patient.id == "007"


def test_an_observation_entered_in_error_is_marked(observation):
    assert read(saved(observation | {"status": "entered-in-error"})).retracted


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda one: sampled(one, period=None), "no sampling rate"),
        (lambda one: sampled(one, dimensions=2), "dimensions"),
        (lambda one: sampled(one, factor="x"), "factor"),
        (lambda one: sampled(one, origin={"code": "mm[Hg]"}), "unknown amplitude unit"),
        (lambda one: sampled(one, data="1 two"), "not a number"),
        (lambda one: one | {"component": one["component"][:1]}, "missing leads"),
        (lambda one: bundle(one, one | {"effectiveDateTime": "2025"}), "more than one ECG"),
        (lambda one: one["contained"][0], "no waveform"),
    ],
)
def test_a_resource_that_would_be_misread_is_refused(observation, change, cause):
    assert cause in refusal(saved(change(observation)))


def test_in_a_folder_only_json_with_samples_is_an_input(tmp_path):
    (tmp_path / "ecg.json").write_bytes(write_fhir(made()).decode().encode("utf-16"))
    (tmp_path / "result.json").write_text('{"verdict": "positive"}')
    assert [file.path for file in list_inputs([str(tmp_path)], None)] == [str(tmp_path / "ecg.json")]


@pytest.mark.parametrize("unit", ["mV.", "\uff4d\uff36"])
def test_a_unit_as_people_type_it(unit):
    assert_same_signal(read(write_fhir(made()).replace(b'"mV"', f'"{unit}"'.encode())))
