"""The link from follow-up rows to screened patients, and IDs that have lost their leading zeros."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from jpeak.batch.pseudonyms import Pseudonyms, is_pseudonym
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.subjects import History, Subject, in_order
from jpeak.errors import ConfigError
from jpeak.tables.keyed import as_number, lost_zeros, without_point

LATER_ECG = "later ECG of a linked patient"
MAX_ID_DIGITS = 15  # a spreadsheet keeps no more


@dataclass(frozen=True)
class Link:
    history: History
    row: int
    by_key: bool  # through the patient's pseudonym, which proves the key right
    named: Subject | None = None  # if the row names an ECG rather than the patient


def link(
    histories: Sequence[History], follow_up: FollowUp, pseudonyms: Pseudonyms | None
) -> tuple[list[Link], Counter[str]]:
    """The patients with a verdict who have a follow-up row, and the count of the others by cause.

    A row names the patient's ID or an ECG's `id`; for an ECG without a patient ID, the file's name will do.
    """
    ids, zeros = follow_up.ids, follow_up.request.leading_zeros
    plain = {spelling: row for row, name in enumerate(ids) for spelling in (name, without_point(name))}
    keyed = {pseudonyms.patient(name): row for name, row in plain.items()} if pseudonyms else {}
    # `to_frame` numbers the ECGs from 0, so an `id` can be another patient's ID. The column's name settles that.
    patient_ids = {history[0].patient_id for history in histories} if follow_up.id_column == "patient_id" else ()
    of_ecgs = {name: row for name, row in plain.items() if name not in patient_ids}
    claims: dict[int, list[Link]] = defaultdict(list)
    unlinked = []
    for history in histories:
        if found := next(_exact_links(history, of_ecgs, plain, keyed), None):
            claims[found.row].append(found)
        else:
            unlinked.append(history)
    if zeros != "significant" and unlinked:
        spare = {row: name for row, name in enumerate(ids) if row not in claims}
        for near in _near_links(unlinked, spare, pseudonyms):
            if zeros is None:
                raise lost_zeros(ids[near.row], "the follow-up ID")
            claims[near.row].append(near)
    return _settled(claims, sum(map(_has_verdict, histories)))


def _has_verdict(history: History) -> bool:
    return any(ecg.decided for ecg in history)


def _exact_links(
    history: History, of_ecgs: dict[str, int], plain: dict[str, int], keyed: dict[str, int]
) -> Iterator[Link]:
    """The best first."""
    for ecg in sorted(history, key=lambda one: not one.decided):
        yield from (Link(history, of_ecgs[name], False, ecg) for name in _names(ecg) if name in of_ecgs)
    if (patient_id := history[0].patient_id) in plain:
        yield Link(history, plain[patient_id], False)
    if patient_id and patient_id in keyed:
        yield Link(history, keyed[patient_id], True)


def _names(ecg: Subject) -> tuple[str, ...]:
    if ecg.patient_id or ecg.ecg_id.endswith("]"):
        return (ecg.ecg_id,)
    file = PurePath(ecg.ecg_id)
    return ecg.ecg_id, file.name, file.stem


def _near_links(histories: Sequence[History], spare: dict[int, str], key: Pseudonyms | None) -> Iterator[Link]:
    """Links between IDs that are equal as numbers."""
    rows: dict[str, list[int]] = defaultdict(list)
    hidden = {one.patient_id for one, *_ in histories if key and one.patient_id and is_pseudonym(one.ecg_id)}
    for row, name in spare.items():
        if number := as_number(name):
            rows[number].append(row)
            widths = range(len(number), MAX_ID_DIGITS + 1) if hidden else ()
            for pseudonym in hidden.intersection(key.patient(number.zfill(width)) for width in widths if key):
                rows[pseudonym].append(row)
    for history in histories if rows else ():
        patient_id = history[0].patient_id
        by_key = patient_id in hidden
        wanted = patient_id if by_key else as_number(patient_id or _names(history[0])[-1])
        if len(fitting := rows.get(wanted or "", [])) > 1:
            raise ConfigError(f"the follow-up IDs {spare[fitting[0]]} and {spare[fitting[1]]} differ only in zeros")
        yield from (Link(history, row, by_key) for row in fitting)


def _settled(claims: dict[int, list[Link]], patients: int) -> tuple[list[Link], Counter[str]]:
    """A row that fits several ECGs of one patient goes to them all; one that fits several patients, to none."""
    links, lost = [], Counter({"no follow-up row": patients})
    for rivals in claims.values():
        counted = sum(_has_verdict(one.history) for one in rivals)
        lost["no follow-up row"] -= counted
        ecgs = [ecg for one in rivals for ecg in one.history]
        patient_ids = {one.history[0].patient_id or index for index, one in enumerate(rivals)}
        if len(patient_ids) > 1 or len({ecg.issuer for ecg in ecgs} - {""}) > 1:
            lost["the ID fits several patients"] += counted
        elif counted:
            links.append(replace(rivals[0], history=in_order(ecgs)))
            lost[LATER_ECG] += counted - 1
    return links, lost
