"""Analyse the ECGs that a labels.csv names, to pair each label with its result."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath

from tqdm import tqdm

from jpeak.batch.options import Analysis
from jpeak.batch.pool import Failure, map_locally
from jpeak.batch.sources import EcgFile, find, load, load_each
from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.result import Evidence, Result
from jpeak.validate.labels import Label
from jpeak.validate.scoring import Case, disagreement

_IN_A_BATCH = re.compile(r"(.+)#(\d+)")  # a file of several HL7 messages, and the number of one


@dataclass(frozen=True)
class CorpusRun:
    """Results keep their median beat only where they disagree with the label."""

    cases: Mapping[str, Sequence[Case]]  # by criteria set, in the order of the labels
    not_read: Mapping[str, str]  # record to cause


def analyze_corpus(folder: Path, labels: Sequence[Label], analysis: Analysis, jobs: int | None = None) -> CorpusRun:
    files, not_read = _locate(folder, labels)
    tasks = [(label, files[label.record]) for label in labels if label.record in files]
    results: dict[str, list[Result]] = {}
    values = map_locally(partial(_analyze, analysis), tasks, jobs)
    for (label, _), value in tqdm(values, total=len(tasks), unit="ECG", disable=None, leave=False):
        if isinstance(value, Failure):
            not_read[label.record] = value.detail
        else:
            results[label.record] = value
    cases = {
        criteria.name: [(label, results[label.record][index] if label.record in results else None) for label in labels]
        for index, criteria in enumerate(analysis.criteria)
    }
    return CorpusRun(cases, not_read)


def _analyze(analysis: Analysis, task: tuple[Label, EcgFile]) -> list[Result]:
    label, file = task
    return [
        replace(
            one, beats=(), evidence=replace(one.evidence, strip_uv=None) if disagreement(label, one) else Evidence()
        )
        for one in analysis.run(_load(label.record, file, analysis))
    ]


def _load(record: str, file: EcgFile, analysis: Analysis) -> Ecg:
    options = analysis.sampling_hz, analysis.unit, analysis.leads
    batch = _IN_A_BATCH.fullmatch(record)
    if batch is None or PurePath(file.name).stem.endswith(f"#{batch[2]}") or file.name.endswith(f"#{batch[2]}"):
        return load(file, *options)
    ecg = next((one for number, one in load_each(file, *options) if number == int(batch[2])), None)
    if isinstance(ecg, Ecg):
        return ecg
    raise ecg or ReadError(f"the file has no message {batch[2]}")


def _locate(folder: Path, labels: Sequence[Label]) -> tuple[dict[str, EcgFile], dict[str, str]]:
    """A record names its file by the end of its path, with or without the suffix."""
    exact: dict[str, list[EcgFile]] = defaultdict(list)
    loose: dict[str, list[EcgFile]] = defaultdict(list)
    for file in find(str(folder)):
        parts = PurePath(file.name).parts
        endings = ["/".join(parts[start:]) for start in range(len(parts))]
        names = {*endings, *(ending.removesuffix(PurePath(file.name).suffix) for ending in endings)}
        for name in names:
            exact[name].append(file)
        for name in set(map(_loosely, names)):
            loose[name].append(file)
    files, not_found = {}, {}
    for label in labels:
        record = label.record.replace("\\", "/").removeprefix("./")
        if record not in exact and (batch := _IN_A_BATCH.fullmatch(record)):
            record = batch[1]
        matches = exact.get(record) or loose.get(_loosely(record), [])
        # The whole path from the corpus's folder wins over the ending of a longer one.
        matches = [match for match in matches if PurePath(match.name) == folder / record] or matches
        if len(matches) == 1:
            files[label.record] = matches[0]
        elif matches:
            names_text = ", ".join(sorted(match.name for match in matches)[:3])
            not_found[label.record] = f"several files fit ({names_text}); give its path and suffix in labels.csv"
        else:
            not_found[label.record] = "no file of this name in the corpus"
    return files, not_found


def _loosely(name: str) -> str:
    """A name as it may come back from a spreadsheet, which drops the leading zeros of a number."""
    return name.lstrip("0") if name.isdigit() else name.casefold()
