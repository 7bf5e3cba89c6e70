"""Finds and analyses the ECGs of a study, and keeps of each what its list needs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from tqdm import tqdm

from jpeak.analysis.same_patient import Demographics, demographics
from jpeak.batch.options import Analysis
from jpeak.batch.pool import Failure, map_locally
from jpeak.batch.sources import EcgFile, find, load_each, numbered
from jpeak.errors import ConfigError, ReadError
from jpeak.model import Ecg, Territory
from jpeak.report import labels
from jpeak.result import PatternGrade, Priority, StType, Verdict
from jpeak.review.desk import jp_by_territory


@dataclass(frozen=True)
class Item:
    file: EcgFile
    number: int | None  # in an HL7 batch
    record: str  # its name in labels.csv
    sha256: str | None
    patient_id: str
    patient_name: str
    accession_number: str
    acquired_at: datetime | None
    verdict: Verdict
    st_type: StType | None
    priority: Priority | None
    borderline: bool
    grade: PatternGrade | None
    jp_uv: Mapping[Territory, float]
    issuer: str
    person: Demographics


def find_files(paths: Sequence[str]) -> tuple[Path, dict[str, EcgFile]]:
    """The folder that holds them all, and each file by its path from there."""
    files = {Path(os.path.abspath(file.name)): file for path in paths for file in find(path)}  # noqa: PTH100 - keeps links
    if not files:
        raise ConfigError(f"there are no files in {', '.join(paths)}")
    folders = [Path(os.path.abspath(path)) for path in paths if Path(path).is_dir()]  # noqa: PTH100
    folders += [path.parents[file.member.count("/") + bool(file.member)] for path, file in files.items()]
    root = Path(os.path.commonpath(folders))
    return root, {path.relative_to(root).as_posix().strip(): files[path] for path in sorted(files)}


def analyze_files(
    files: Sequence[tuple[str, EcgFile]], analysis: Analysis, jobs: int | None
) -> tuple[list[Item], dict[str, str]]:
    """The ECGs, and the cause for each record that cannot be read."""
    items, unreadable = [], {}
    values = map_locally(partial(_analyze, analysis), files, jobs)
    for (record, _), value in tqdm(values, total=len(files), unit="file", disable=None, leave=False):
        if isinstance(value, Failure):
            unreadable[record] = value.detail
        else:
            items += value[0]
            unreadable |= value[1]
    return items, unreadable


def load_item(item: Item, analysis: Analysis) -> Ecg:
    """Raises ReadError if the file is no longer the one that was listed."""
    for number, ecg in _each(item.file, analysis):
        if isinstance(ecg, ReadError) and number in (item.number, None):
            raise ecg
        if isinstance(ecg, Ecg) and (number, ecg.source.sha256) == (item.number, item.sha256):
            return ecg
    raise ReadError("it has changed since jpeak review was started")


def _each(file: EcgFile, analysis: Analysis) -> Iterable[tuple[int | None, Ecg | ReadError]]:
    return load_each(file, analysis.sampling_hz, analysis.unit, analysis.leads)


def _analyze(analysis: Analysis, task: tuple[str, EcgFile]) -> tuple[list[Item], dict[str, str]]:
    name, file = task
    items, unreadable = [], {}
    for number, ecg in _each(file, analysis):
        record = numbered(name, number)
        if isinstance(ecg, ReadError):
            unreadable[record] = str(ecg)
            continue
        result = analysis.run(ecg)[0]
        patient = ecg.patient
        name_shown = labels.patient_name(patient) if patient.family_name or patient.given_name else ""
        items.append(
            Item(
                file,
                number,
                record,
                ecg.source.sha256,
                patient.id,
                name_shown,
                ecg.order.accession_number,
                ecg.acquisition.time,
                result.verdict,
                result.st_type,
                result.priority,
                result.borderline,
                result.pattern_grade,
                jp_by_territory(result),
                patient.issuer,
                demographics(patient, ecg.acquisition.time),
            )
        )
    return items, unreadable
