"""Completes the results of release 0.1.0 from their inputs, which a worker reads."""

from contextlib import suppress
from io import BytesIO

from jpeak.service.records.arrivals import Described
from jpeak.service.records.rows import Heard, ResultRow
from jpeak.service.results import evidence
from jpeak.service.state.database import State
from jpeak.service.state.tables import ecgs, fingerprints, results, versions


def complete(state: State, number: int, result: ResultRow, ecg: Described | None) -> None:
    """`ecg` is None for an input that can no longer be read. Its result keeps the patient ID that it had."""
    with state.transaction():
        ecgs.mark_upgraded(state, number)
        first = versions.get(state, result.id, 1)
        versions.set_sent(state, first, _study(state, number), _observations(state, number) or [first.observations])
        if ecg is not None:
            for version in versions.of_result(state, result.id):
                versions.set_envelope(state, version, ecg.envelope)
            results.set_demographics(state, result.id, ecg.person)
            results.set_envelope(state, result.id, ecg.envelope)
            fingerprints.add(state, number, result.recording, result.id, ecg)
            heard = Heard(number, number, ecg.fingerprint.content)
            fingerprints.hear(state, evidence.about_recording(result.recording), heard, followed=False)


def _study(state: State, number: int) -> str:
    """The study that the objects were sent under, which may have been derived from the ECG as it was read then."""
    from pydicom import dcmread

    content = versions.document(state, number, "dicom-pdf") or versions.document(state, number, "dicom-sr")
    with suppress(Exception):  # a damaged document must not stop the upgrade
        return str(dcmread(BytesIO(content or b"")).StudyInstanceUID)
    return ""


def _observations(state: State, number: int) -> tuple[str, ...]:
    from jpeak.export.fhir import roles_in

    for name in versions.document_names(state, number):
        with suppress(ValueError, LookupError):
            if name.startswith("fhir"):
                return roles_in(versions.document(state, number, name) or b"")
    return ()
