"""The operator's changes to the state. A running service notices them within a second."""

import getpass
import json
import os
import re
import sqlite3
from collections.abc import Sequence
from dataclasses import replace

from jpeak.errors import ConfigError, JpeakError
from jpeak.model import Patient
from jpeak.service.charts import changes, messages, results
from jpeak.service.charts.envelope import is_same_key
from jpeak.service.charts.identity import Assignment, IdRules
from jpeak.service.charts.stored import decode, encode, storable
from jpeak.service.config.settings import Site
from jpeak.service.state import inbox, replay
from jpeak.service.state.database import State, audit

_CHOSEN = "(:all OR {} IN (SELECT value FROM json_each(:numbers)))"
_DELIVERIES = (
    f"SELECT * FROM deliveries WHERE {_CHOSEN.format('ecg_id')}"
    " AND (:destination IS NULL OR destination = :destination)"
    " AND (state = 'parked' OR (:queued AND state = 'queued')) ORDER BY id"
)
# A later version does not stand in for a message that takes an earlier one back.
_TARGET_HAS = """
SELECT 1 FROM deliveries WHERE result_id = :result_id AND destination = :to AND address = :to_address
AND state != 'cancelled' AND (state != 'dismissed' OR exposures)
AND (version > :version AND NOT :takes_back OR (version, format, takes_back) = (:version, :format, :takes_back))
"""
_AWAITS_PHYSICIAN = (
    "kind = 'review' AND EXISTS"
    " (SELECT 1 FROM results WHERE id = flags.result_id AND signed_verdict IS NOT NULL AND has_input)"
)
_INPUTS = f"SELECT id FROM ecgs WHERE state = :list AND {_CHOSEN.format('id')}"
_LIST_NAMES = {"quarantined": "the quarantine", "held": "the held list"}


def requeue(
    state: State,
    site: Site,
    numbers: Sequence[int] = (),
    destination: str | None = None,
    *,
    to: str | None = None,
    rebuild: bool = False,
    by: str | None = None,
) -> tuple[int, int]:
    """Requeue parked messages, and quarantined and held ECGs: all, or those named. Returns how many of each.

    `to` moves the queue of `destination` to another. `rebuild` renders the messages again, under their control IDs.
    Both take in the messages that are still queued. A move cancels the versions that the target has, or is past.
    """
    target = next((link for link in site.outbound if link.name == to), None)
    if to is not None and target is None:
        raise ConfigError(f"--to {to}: the destinations are {', '.join(link.name for link in site.outbound)}")
    with state.transaction() as db:
        choice = _choice(db, site, numbers, destination) | {"queued": rebuild or to is not None}
        count = 0
        for row in db.execute(_DELIVERIES, choice).fetchall():
            name, address = (target.name, target.address) if target else (row["destination"], row["address"])
            if target and target.kind != row["kind"]:
                raise ConfigError(f"--to {to} is of kind {target.kind}, but these messages were made for {row['kind']}")
            values = dict(row) | {"to": name, "to_address": address}
            is_needless = name != row["destination"] and db.execute(_TARGET_HAS, values).fetchone()
            anew = rebuild or row["document"] is None
            db.execute(
                "UPDATE deliveries SET state = ?, destination = ?, address = ?, failures = 0, not_before = 0,"
                " reason = NULL WHERE id = ?",
                ("cancelled" if is_needless else "rebuilding" if anew else "queued", name, address, row["id"]),
            )
            replay.release(db, row)
            event = "cancelled" if is_needless else "requeued"
            audit(db, event, row["ecg_id"], f"{row['format']} to {name}, by {by or operator_name()}")
            count += not is_needless
        lists = () if destination or rebuild else ("quarantined", "held")
        inputs = [(name, number) for name in lists for (number,) in db.execute(_INPUTS, choice | {"list": name})]
        for name, number in inputs:
            inbox.settle(db, number, "waiting")
            audit(db, "requeued", number, f"from {_LIST_NAMES[name]}, by {by or operator_name()}")
    return count, len(inputs)


def dismiss(
    state: State,
    site: Site,
    what: str,
    numbers: Sequence[int] = (),
    destination: str | None = None,
    *,
    by: str | None = None,
) -> int:
    """Take entries off one of the operator's lists, so that retention can delete them. Returns how many.

    A message that is still queued is given up only when its destination is named. A signed result whose findings
    changed stays on the review list, since that entry is what returns it to the physician.
    """
    with state.transaction() as db:
        choice = _choice(db, site, numbers, destination) | {"queued": destination is not None, "list": what}
        if what == "parked":
            rows = db.execute(_DELIVERIES, choice).fetchall()
            db.executemany("UPDATE deliveries SET state = 'dismissed' WHERE id = ?", [(row["id"],) for row in rows])
            entries = [(row["ecg_id"], f"{row['format']} to {row['destination']}") for row in rows]
        elif what in _LIST_NAMES:
            entries = [(number, _LIST_NAMES[what]) for (number,) in db.execute(_INPUTS, choice).fetchall()]
            db.execute(f"UPDATE ecgs SET state = 'dismissed' WHERE id IN ({_INPUTS})", choice)
        else:
            flags = f"FROM flags WHERE kind = :list AND {_CHOSEN.format('ecg_id')} AND NOT ({_AWAITS_PHYSICIAN})"
            entries = [(number, f"the {what} flag") for (number,) in db.execute(f"SELECT ecg_id {flags}", choice)]
            db.execute(f"DELETE {flags}", choice)
        for number, entry in entries:
            audit(db, "dismissed", number, f"{entry}, by {by or operator_name()}")
    return len(entries)


def find(state: State, text: str, reason: str = "", *, by: str | None = None) -> list[sqlite3.Row]:
    """The results of a patient ID, an accession number, a filler number or a control ID."""
    with state.transaction() as db:
        found = results.find(state, text)
        for row in found:
            audit(db, "found", row["ecg_id"], f"result {row['id']}, {_signed(reason or 'no reason given', by)}")
    return found


def withdraw(state: State, site: Site, result: str, reason: str, *, by: str | None = None) -> str:
    """Here and below, `result` is a filler number, a control ID or an ECG's number. Returns the filler number."""
    with state.transaction() as db:
        result_id: str = changes.standing(state, _result(state, result)["id"])["id"]
        changes.withdraw(state, db, result_id, "operator", _signed(reason, by))
    return result_id


def reprocess(state: State, site: Site, result: str, reason: str, *, by: str | None = None) -> str:
    with state.transaction() as db:
        row = changes.standing(state, _result(state, result)["id"])
        changes.require_input(row)
        if row["signed_verdict"]:
            raise changes.ChangeError(f"result {row['id']} is signed; only a physician can correct it")
        changes.amend(state, db, row["id"], f"reprocessed {_signed(reason, by)}")
    return str(row["id"])


def resend(
    state: State, site: Site, result: str, reason: str, *, destination: str | None = None, by: str | None = None
) -> int:
    """Queue the last version again, where it went before or to one destination. Returns how many messages."""
    with state.transaction() as db:
        row = _result(state, result)
        _choice(db, site, (), destination)
        if row["status"] != "withdrawn":
            changes.require_input(row)
        count = messages.queue_again(state, db, row, site.outbound, destination)
        audit(db, "resent", row["ecg_id"], f"result {row['id']}, {count} message(s), {_signed(reason, by)}")
    return count


def assign(state: State, site: Site, ecg: int | str, patient: Patient, reason: str, *, by: str | None = None) -> int:
    """File a held ECG on a patient, or move a result to another. Returns the ECG's number."""
    if not patient.id.strip() or IdRules.of(site).is_placeholder(patient.id):
        raise ConfigError("that patient ID is empty or a placeholder")
    with state.transaction() as db:
        row = inbox.find(state, _number(str(ecg)))
        was_anothers = False
        if row is None or row["result_id"]:
            result = _result(state, str(ecg))
            changes.require_input(result)
            (row,) = state.rows("SELECT * FROM ecgs WHERE id = ?", result["ecg_id"])
            was_anothers = not is_same_key(patient, result["patient_id"], result["issuer"])
            was_anothers |= bool(row["assigned"]) and decode(Assignment, row["assigned"]).was_anothers
            standing = "SELECT * FROM results WHERE recording = ? AND status != 'withdrawn'"
            for other in state.rows(standing, result["recording"]):
                if is_same_key(patient, other["patient_id"], other["issuer"]):
                    raise changes.ChangeError(f"this ECG is in that patient's chart already, as result {other['id']}")
                changes.withdraw(
                    state, db, other["id"], "operator", f"assigned to another patient {_signed(reason, by)}"
                )
        elif row["state"] not in ("held", "quarantined", "dismissed"):
            raise changes.ChangeError(f"ECG {ecg} is {row['state']}; only a held ECG or a result can be assigned")
        link_issuer = next((link.issuer for link in site.inbound if link.name == row["inbound"]), "")
        patient = replace(patient, issuer=patient.issuer or site.patient_id_authority or link_issuer)
        assignment = Assignment(patient, was_anothers)
        db.execute("UPDATE ecgs SET assigned = ?, result_id = NULL WHERE id = ?", (encode(assignment), row["id"]))
        inbox.settle(db, row["id"], "waiting")
        audit(db, "assigned", row["id"], _signed(reason, by))
    return int(row["id"])


def _result(state: State, text: str) -> sqlite3.Row:
    row = state.row(
        "SELECT * FROM results WHERE id IN (SELECT result_id FROM versions WHERE control_id = ?1"
        " UNION ALL SELECT result_id FROM fingerprints WHERE ecg_id = ?2"
        " UNION ALL SELECT result_id FROM ecgs WHERE id = ?2)",
        *(storable(text.strip()), _number(text)),
    )
    if row is None:
        raise changes.ChangeError(f"there is no result {text}; `jpeak find` lists those of a patient")
    return row


def _number(text: str) -> int:
    """An ECG's number, or 0, which none has."""
    return int(text) if re.fullmatch(r"[0-9]{1,15}", text) else 0


def _signed(reason: str, by: str | None) -> str:
    if not reason.strip():
        raise ConfigError("give a reason, for the audit trail")
    return storable(f"by {by or operator_name()}: {' '.join(reason.split())}")


def _choice(db: sqlite3.Connection, site: Site, numbers: Sequence[int], destination: str | None) -> dict[str, object]:
    for number in numbers:
        if db.execute("SELECT 1 FROM ecgs WHERE id = ?", (number,)).fetchone() is None:
            raise JpeakError(f"there is no ECG {number}; `jpeak status` shows the numbers")
    names = {link.name for link in site.outbound}
    names |= {name for (name,) in db.execute("SELECT DISTINCT destination FROM deliveries")}
    if destination is not None and destination not in names:
        raise ConfigError(f"--destination {destination}: the destinations are {', '.join(sorted(names))}")
    return {"all": not numbers, "numbers": json.dumps(list(numbers)), "destination": destination}


def operator_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"
