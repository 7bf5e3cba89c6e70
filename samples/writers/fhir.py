"""A FHIR R4 Observation with SampledData."""

import json
from typing import Any

from jpeak.model import LEADS, Ecg
from samples.writers.common import LEAD_NUMBERS, MISSING, counts, joined, sex_word

MDC = "urn:oid:2.16.840.1.113883.6.24"
ANY_LEAD = 131328


def fhir_observation(ecg: Ecg) -> dict[str, Any]:
    """The patient is a contained resource."""
    patient, taken = ecg.patient, ecg.acquisition.time
    person = {
        "resourceType": "Patient",
        "id": "p",
        "identifier": patient.id and [{"value": patient.id}],
        "name": patient.family_name and [{"family": patient.family_name, "given": [patient.given_name]}],
        "gender": sex_word(ecg).lower(),
        "birthDate": patient.birth_date and patient.birth_date.isoformat(),
    }
    components = [
        {
            "code": {"coding": [{"system": MDC, "code": str(ANY_LEAD + LEAD_NUMBERS[name])}]},
            "valueSampledData": {
                "origin": {"value": 0, "system": "http://unitsofmeasure.org", "code": "mV"},
                "period": 1000 / ecg.sampling_hz,
                "factor": 0.001,
                "dimensions": 1,
                "data": joined(row, " ").replace(str(MISSING), "E"),
            },
        }
        for name, row in zip(LEADS, counts(ecg.uv, LEADS), strict=True)
    ]
    return {
        "resourceType": "Observation",
        "contained": [{key: value for key, value in person.items() if value}],
        "status": "final",
        "code": {"coding": [{"system": MDC, "code": str(ANY_LEAD)}]},
        "subject": {"reference": "#p"},
        **({"effectiveDateTime": taken.isoformat()} if taken else {}),
        "component": components,
    }


def write_fhir(ecg: Ecg) -> bytes:
    return json.dumps(fhir_observation(ecg), ensure_ascii=False, indent=1).encode()
