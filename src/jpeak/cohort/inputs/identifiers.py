"""The link from follow-up rows to screened patients, and IDs that have lost their leading zeros."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

from jpeak.batch.pseudonyms import Pseudonyms, is_pseudonym
from jpeak.cohort.subjects import Subject, precedence
from jpeak.errors import ConfigError

LeadingZeros = Literal["ignore", "significant"] | None  # None refuses IDs that differ only so
LATER_ECG = "later ECG of a linked patient"
MAX_ID_DIGITS = 15  # a spreadsheet keeps no more
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0)?")  # pandas writes 5.0 in a column that has a blank


@dataclass(frozen=True)
class Link:
    subject: Subject
    row: int
    by_key: bool  # through the patient's pseudonym, which proves the key right


def as_number(text: str) -> str | None:
    """An ID of digits as it comes back from a spreadsheet."""
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match and match[1] != "0" else None  # 0000 is a placeholder


def lost_zeros(example: str, where: str) -> ConfigError:
    return ConfigError(
        f"{where} {example} matches the results only if leading zeros are ignored: a spreadsheet has probably "
        "taken the IDs for numbers. Restore them, or give --leading-zeros ignore (or significant, for other IDs)"
    )


def link(
    subjects: Sequence[Subject], ids: Sequence[str], pseudonyms: Pseudonyms | None, zeros: LeadingZeros
) -> tuple[list[Link], Counter[str]]:
    """The subjects that have a follow-up row, and the count of the others by cause.

    A row names the patient's ID or the ECG's `id`; for an ECG without a patient ID, the file's name will do.
    """
    plain = {name: row for row, name in enumerate(ids)}
    keyed = {pseudonyms.patient(name): row for name, row in plain.items()} if pseudonyms else {}
    claims: dict[int, list[Link]] = defaultdict(list)
    unlinked = []
    for subject in subjects:
        row = next((plain[name] for name in _names(subject) if name in plain), None)
        if subject.patient_id and subject.patient_id in keyed and row is None:
            claims[keyed[subject.patient_id]].append(Link(subject, keyed[subject.patient_id], True))
        elif row is not None:
            claims[row].append(Link(subject, row, False))
        else:
            unlinked.append(subject)
    if zeros != "significant" and unlinked:
        spare = {row: name for row, name in enumerate(ids) if row not in claims}
        for near in _near_links(unlinked, spare, pseudonyms):
            if zeros is None:
                raise lost_zeros(ids[near.row], "the follow-up ID")
            claims[near.row].append(near)
    return _settled(claims, len(subjects))


def _names(subject: Subject) -> tuple[str, ...]:
    if subject.patient_id:
        return subject.ecg_id, subject.patient_id
    file = PurePath(subject.ecg_id)
    return (subject.ecg_id,) if subject.ecg_id.endswith("]") else (subject.ecg_id, file.name, file.stem)


def _near_links(subjects: Sequence[Subject], spare: dict[int, str], key: Pseudonyms | None) -> Iterator[Link]:
    """Links between IDs that are equal as numbers."""
    rows: dict[str, list[int]] = defaultdict(list)
    hidden = {one.patient_id for one in subjects if key and one.patient_id and is_pseudonym(one.ecg_id)}
    for row, name in spare.items():
        if number := as_number(name):
            rows[number].append(row)
            widths = range(len(number), MAX_ID_DIGITS + 1) if hidden else ()
            for pseudonym in hidden.intersection(key.patient(number.zfill(width)) for width in widths if key):
                rows[pseudonym].append(row)
    for subject in subjects if rows else ():
        by_key = subject.patient_id in hidden
        wanted = subject.patient_id if by_key else as_number(_names(subject)[-1])
        if len(fitting := rows.get(wanted or "", [])) > 1:
            raise ConfigError(f"the follow-up IDs {spare[fitting[0]]} and {spare[fitting[1]]} differ only in zeros")
        yield from (Link(subject, row, by_key) for row in fitting)


def _settled(claims: dict[int, list[Link]], subjects: int) -> tuple[list[Link], Counter[str]]:
    """A row that fits several ECGs of one patient goes to the earliest; one that fits several patients, to none."""
    links, lost = [], Counter({"no follow-up row": subjects - sum(map(len, claims.values()))})
    for rivals in claims.values():
        patient_ids = {one.subject.patient_id or index for index, one in enumerate(rivals)}
        if len(patient_ids) > 1 or len({one.subject.issuer for one in rivals} - {""}) > 1:
            lost["the ID fits several patients"] += len(rivals)
        else:
            links.append(min(rivals, key=lambda one: precedence(one.subject)))
            lost[LATER_ECG] += len(rivals) - 1
    return links, lost
