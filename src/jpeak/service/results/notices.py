"""Acts on an HL7 message that has no waveform: a merge, a retraction, or one that is only counted."""

from jpeak.service.records.arrivals import Notice
from jpeak.service.records.envelope import Envelope, is_same_key
from jpeak.service.records.rows import Cause, Version
from jpeak.service.results import changes, merges
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.tables import fingerprints, results, versions


def take(state: State, number: int, notice: Notice) -> bool:
    """False if the message could not be read whole, and changed nothing. It is then for the quarantine."""
    with state.transaction():
        moved = sum(merges.apply(state, number, merge) for merge in notice.merges)
        withdrawn = [each for envelope in notice.retractions for each in _retract(state, number, envelope)]
        if notice.fault and not withdrawn:
            return False
        words = notice.kind + (f", which moved {moved} result(s)" if notice.merges else "")
        if notice.retractions:
            words += f", a retraction of {', '.join(withdrawn) or 'no known result'}"
        inputs.note(state, number, words)
    return True


def _retract(state: State, number: int, stated: Envelope) -> list[str]:
    patient = merges.followed(state, stated).patient
    rows = results.of_patient(state, patient.id, training=stated.is_training)
    known = [versions.current(state, row.id) for row in rows if is_same_key(patient, patient.id, row.issuer)]
    named = [version for version in known if _names(stated, version)]
    # An order can have several ECGs. A message about one of them gives its time, and may come twice.
    at_that_time = [version for version in named if stated.clock == version.envelope.clock != ""]
    standing = [version.result_id for version in at_that_time or named if version.status != "withdrawn"]
    meant = [result_id for result_id in standing if not fingerprints.has_later(state, number, result_id)]
    for result_id in meant:
        changes.withdraw(state, result_id, Cause.RETRACTED, f"taken back by message {number}")
    return meant


def _names(stated: Envelope, version: Version) -> bool:
    """By the first order number that both have. With none in common, by the recording time."""
    theirs, ours = stated.order, version.envelope.order
    if theirs.filler_number == version.result_id:
        return True
    pairs = [(vars(theirs)[name], vars(ours)[name]) for name in ("placer_number", "filler_number", "accession_number")]
    if common := [one == other for one, other in pairs if one and other]:
        return bool(common[0])
    return stated.clock == version.envelope.clock != ""
