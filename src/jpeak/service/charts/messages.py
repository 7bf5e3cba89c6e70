"""Finds the versions whose messages are still to be built, and stores and queues those messages."""

import json
import sqlite3
import time
from collections.abc import Collection, Sequence
from dataclasses import replace

from jpeak.export.stamp import Sent, Stamp
from jpeak.service.charts import changes, results
from jpeak.service.charts.results import Version
from jpeak.service.charts.stored import decode, encode
from jpeak.service.config.settings import Outbound
from jpeak.service.processing import routing
from jpeak.service.processing.jobs import Build, Failed, Findings, Message, Recipient, Rendered, Route
from jpeak.service.state import inbox, receipts, replay
from jpeak.service.state.database import State, audit

_SELECT = "SELECT v.*, r.recording FROM versions v JOIN results r ON r.id = v.result_id"
_WORK = (
    f"{_SELECT} WHERE NOT built AND {{}} ORDER BY v.id LIMIT 1",
    f"{_SELECT} JOIN deliveries d ON (d.result_id, d.version) = (v.result_id, number)"
    " WHERE d.state = 'rebuilding' AND {} LIMIT 1",
)
_NOT_BUSY = "r.recording NOT IN (SELECT value FROM json_each(?))"


def next_version(state: State, busy: Collection[int]) -> sqlite3.Row | None:
    """The oldest version with work to do, outside the `busy` recordings. So a recording's messages are in order."""
    rows = (state.row(query.format(_NOT_BUSY), json.dumps(list(busy))) for query in _WORK)
    return next(filter(None, rows), None)


def next_version_of(state: State, recording: int) -> sqlite3.Row | None:
    return state.row(_WORK[0].format("r.recording = ?"), recording)


def job(state: State, row: sqlite3.Row) -> Build:
    version = Version.of(row)
    before = state.row(
        "SELECT study_uid FROM versions WHERE result_id = ? AND number < ? AND study_uid != '' ORDER BY number DESC",
        *(version.result_id, version.number),
    )
    study_uid = before["study_uid"] if before else row["study_uid"]
    stamp = Stamp(version.result_id, version.time, version.status, version.control_id, version.decision, (), study_uid)
    only = None
    if row["built"]:
        only = tuple((each["destination"], each["format"]) for each in _rebuilding(state, row))
    return Build(results.source_of(state, version), stamp, _recipients(state, version), only)


def store(state: State, row: sqlite3.Row, build: Build, built: Rendered | Failed, routes: Sequence[Route]) -> list[str]:
    """Store a version's documents and queue its messages, in one transaction. Returns why any were not built."""
    with state.transaction() as db:
        (now,) = state.rows("SELECT * FROM versions WHERE id = ?", row["id"])
        if now["envelope"] != row["envelope"]:  # the patient was merged meanwhile, so it is built again
            return []
        (result,) = state.rows("SELECT * FROM results WHERE id = ?", row["result_id"])
        if isinstance(built, Failed):
            known = Findings(result["verdict"], result["priority"])
            planned = routing.messages(routes, build, known, build.stamp.study_uid)
            messages = [replace(message, fault=built.reason) for message, _, _ in planned]
        else:
            messages = list(built.messages)
        if row["built"]:
            _store_rebuilt(state, db, row, build.only or (), messages, built)
        else:
            _store_first(state, db, row, result, messages, built)
    return [message.fault for message in messages if message.fault]


def queue_again(
    state: State, db: sqlite3.Connection, result: sqlite3.Row, links: Sequence[Outbound], destination: str | None
) -> int:
    """Have the last version built and sent again: where it was meant for, or to `destination`. Raises ChangeError."""
    (version,) = state.rows(
        "SELECT * FROM versions WHERE result_id = ? AND number = ?", result["id"], result["version"]
    )
    if not version["built"]:
        raise changes.ChangeError(f"the last message of result {result['id']} is not built yet, and will be sent then")
    before = state.rows(
        "SELECT destination, format, takes_back, state FROM deliveries WHERE result_id = ? AND version = ? ORDER BY id",
        *(result["id"], result["version"]),
    )
    inbox.reopen(db, version["ecg_id"])
    count = 0
    for link in links:
        last: dict[str, sqlite3.Row | None] = {row["format"]: row for row in before if row["destination"] == link.name}
        if link.name == destination and result["status"] != "withdrawn":
            last = dict.fromkeys(link.formats) | last
        for name, row in last.items():
            unsent = row is not None and row["state"] in ("queued", "rebuilding")
            if destination in (None, link.name) and not unsent and (name == "hl7" or not result["training"]):
                message = Message(link.name, link.kind, link.address, name, "", bool(row and row["takes_back"]))
                values = vars(message) | {"document": None, "state": "rebuilding", "queued_at": time.time()}
                db.execute(
                    "UPDATE deliveries SET state = 'cancelled' WHERE result_id = ? AND destination = ? AND format = ?"
                    " AND state = 'parked'",
                    (result["id"], link.name, name),
                )
                _enqueue(db, version, result["recording"], values)
                count += 1
    return count


def _store_first(
    state: State,
    db: sqlite3.Connection,
    row: sqlite3.Row,
    result: sqlite3.Row,
    messages: Sequence[Message],
    built: Rendered | Failed,
) -> None:
    number = row["ecg_id"]
    db.execute("UPDATE versions SET built = 1 WHERE id = ?", (row["id"],))
    ecg = inbox.find(state, number)
    assert ecg is not None
    in_doubt = replay.is_without_database(state, ecg)
    arrived = ecg["state"] == "waiting" and ecg["result_id"] == result["id"]
    if arrived:
        inbox.settle(db, number, "done", built.reason if isinstance(built, Failed) else None)
    if isinstance(built, Rendered):
        documents = [(number, row["prefix"] + name, content) for name, content in built.documents.items()]
        db.executemany("INSERT INTO documents VALUES (?, ?, ?)", documents)
        if row["status"] != "withdrawn":
            _store_findings(state, db, row, result, built)
    # Each message is whole, so it takes the place of an earlier one that the destination refused.
    db.execute(
        "UPDATE deliveries SET state = 'cancelled' WHERE result_id = ? AND state = 'parked' AND NOT takes_back",
        (result["id"],),
    )
    for message in messages:
        overtaken = result["status"] == "withdrawn" and not message.takes_back
        values = vars(message) | {
            "document": None if message.fault else row["prefix"] + message.document,
            "state": "cancelled" if overtaken else "parked" if message.fault else "queued",
            "queued_at": ecg["received_at"] if arrived else time.time(),
        }
        _enqueue(db, row, result["recording"], values)
        if values["state"] == "parked":
            audit(db, "parked", number, f"{message.format} to {message.destination}: not built")
    receipts.apply(db, result["id"])
    if in_doubt:
        replay.hold(db, row)


def _enqueue(db: sqlite3.Connection, version: sqlite3.Row, recording: int, values: dict[str, object]) -> None:
    db.execute(
        "INSERT INTO deliveries (ecg_id, result_id, version, recording, destination, kind, address, format, document,"
        " state, reason, takes_back, queued_at) VALUES (:ecg_id, :result_id, :number, :recording, :destination, :kind,"
        " :address, :format, :document, :state, :fault, :takes_back, :queued_at)",
        dict(version) | {"recording": recording} | values,
    )


def _store_findings(
    state: State, db: sqlite3.Connection, row: sqlite3.Row, result: sqlite3.Row, built: Rendered
) -> None:
    findings, result_id = built.findings, result["id"]
    before = _findings(
        state.row("SELECT findings FROM versions WHERE result_id = ? AND number = ?", result_id, row["number"] - 1)
    )
    db.execute(
        "UPDATE versions SET findings = ?, study_uid = ?, observations = ? WHERE id = ?",
        (encode(findings), built.study_uid, " ".join(built.observations), row["id"]),
    )
    db.execute(
        "UPDATE results SET verdict = ?, priority = ?, borderline = ? WHERE id = ?",
        (findings.verdict, findings.priority, findings.borderline, result_id),
    )
    if result["status"] == "withdrawn":
        return
    if row["status"] == "amended":
        db.execute("UPDATE priors SET prior = ? WHERE result_id = ?", (encode(built.as_prior), result_id))
    if row["decision"]:
        if row["status"] == "amended" and before != findings:
            changes.flag(db, result_id, result["ecg_id"], "review", "jpeak's findings changed after it was signed")
    elif findings.verdict != "manual_review":
        db.execute("DELETE FROM flags WHERE result_id = ? AND kind = 'review'", (result_id,))
    elif not (result["signed_verdict"] or result["training"] or (before and before.verdict == "manual_review")):
        changes.flag(db, result_id, result["ecg_id"], "review", ", ".join(findings.reasons))


def _store_rebuilt(
    state: State,
    db: sqlite3.Connection,
    row: sqlite3.Row,
    asked: Collection[tuple[str, str]],
    messages: Sequence[Message],
    built: Rendered | Failed,
) -> None:
    """Give the deliveries that asked for it a new message. Every other delivery keeps its bytes."""
    number, before = row["ecg_id"], _findings(row)
    by_target = {(message.destination, message.format): message for message in messages}
    for delivery in _rebuilding(state, row):
        target = (delivery["destination"], delivery["format"])
        if target not in asked:  # it asked while the others were being built
            continue
        message, words = by_target.get(target), f"{delivery['format']} to {delivery['destination']}"
        fault = message.fault if message else "the destination no longer takes this message"
        if isinstance(built, Rendered) and before and before.verdict != built.findings.verdict:
            fault = f"the verdict is now {built.findings.verdict}, not {before.verdict}; `jpeak reprocess` amends it"
        if fault or message is None or isinstance(built, Failed):
            db.execute("UPDATE deliveries SET state = 'parked', reason = ? WHERE id = ?", (fault, delivery["id"]))
            audit(db, "parked", number, f"{words}: not built")
            continue
        name = f"rebuilt/{delivery['id']}"
        db.execute(
            "INSERT OR REPLACE INTO documents VALUES (?, ?, ?)", (number, name, built.documents[message.document])
        )
        db.execute("UPDATE deliveries SET state = 'queued', document = ? WHERE id = ?", (name, delivery["id"]))
        audit(db, "rebuilt", number, words)
    if isinstance(built, Rendered) and row["status"] != "withdrawn":
        known = dict.fromkeys([*row["observations"].split(), *built.observations])
        db.execute(
            "UPDATE versions SET observations = ?, study_uid = coalesce(nullif(study_uid, ''), ?) WHERE id = ?",
            (" ".join(known), built.study_uid, row["id"]),
        )


def _findings(version: sqlite3.Row | None) -> Findings | None:
    return decode(Findings, version["findings"]) if version and version["findings"] else None


def _rebuilding(state: State, version: sqlite3.Row) -> list[sqlite3.Row]:
    query = "SELECT * FROM deliveries WHERE result_id = ? AND version = ? AND state = 'rebuilding'"
    return state.rows(query, version["result_id"], version["number"])


def _recipients(state: State, version: Version) -> tuple[Recipient, ...]:
    """The destinations that may hold an earlier version, or are still to get one."""
    found: dict[tuple[str, str], Recipient] = {}
    for row in state.rows(
        "SELECT d.*, control_id, study_uid, observations FROM deliveries d"
        " JOIN versions v ON (v.result_id, number) = (d.result_id, version) WHERE d.result_id = ? AND version < ?"
        " AND NOT takes_back AND (exposures OR state IN ('queued', 'rebuilding', 'parked')) ORDER BY version, d.id",
        *(version.result_id, version.number),
    ):
        key = (row["destination"], row["kind"])
        earlier = found[key].earlier if key in found else ()
        sent = Sent(row["control_id"], row["format"], row["study_uid"], tuple(row["observations"].split()))
        if (row["exposures"] or row["state"] != "parked") and sent not in earlier:
            earlier += (sent,)
        found[key] = Recipient(*key, row["address"], earlier)
    return tuple(found.values())
