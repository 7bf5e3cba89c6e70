"""What the service runs in a worker process: read, analyse and render one ECG at a time."""

import codecs
import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from jpeak.analysis.pipeline import analyze
from jpeak.analysis.prior import as_prior, compare
from jpeak.errors import JpeakError, ReadError
from jpeak.export.stamp import new_stamp
from jpeak.model import Ecg, Patient
from jpeak.outputs import export, render
from jpeak.reading import read
from jpeak.result import Result
from jpeak.service.faults import describe
from jpeak.service.processing.fingerprint import fingerprint
from jpeak.service.processing.jobs import Batch, Examined, Failed, Finish, Job, Plan, Rendered
from jpeak.wire import hl7, hl7_batch

T = TypeVar("T")


class Examiner:
    """Answers the dispatcher. Between a `Job` and its `Finish` it holds that one ECG, and nothing else."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._held: tuple[Ecg, Result] | None = None
        _attempt(lambda: _warm_up(plan))

    def __call__(self, question: Job | Finish) -> Examined | Batch | Rendered | Failed:
        held, self._held = self._held, None
        if isinstance(question, Finish):
            assert held is not None
            return _attempt(lambda: _render(*held, question, self._plan))
        examined = _attempt(lambda: _examine(question, self._plan))
        if isinstance(examined, Failed | Batch):
            return examined
        ecg, result, summary = examined
        self._held = ecg, result
        return summary


def _attempt(step: Callable[[], T]) -> T | Failed:
    try:
        return step()
    except ReadError as error:
        return Failed("unreadable", _storable(str(error)))
    except JpeakError as error:
        return Failed("error", _storable(str(error)))
    except Exception as error:
        return Failed("error", f"internal error: {describe(error)}")


def _examine(job: Job, plan: Plan) -> tuple[Ecg, Result, Examined] | Batch | Failed:
    data = job.path.read_bytes()
    try:
        ecg = _read(data, job.charset)
    except ReadError:
        if not job.may_be_batch or not (messages := hl7_batch.messages_of(data)):
            raise
        is_whole = hl7_batch.has_trailer(data) or isinstance(_attempt(lambda: _read(messages[-1], job.charset)), Ecg)
        return Batch(hl7_batch.parts_of(messages), is_whole)
    if not ecg.patient.id.strip():
        return Failed("no_patient_id", "the ECG has no patient ID, so its result could not be filed")
    options = plan.analysis
    result = analyze(ecg, plan.criteria, median=options.median, detector=options.detector, mains=options.mains)
    patient = (_storable(ecg.patient.id), _storable(ecg.patient.issuer))
    return ecg, result, Examined(fingerprint(ecg), *patient, as_prior(result))


def _read(data: bytes, charset: str | None) -> Ecg:
    if not charset or not hl7.looks_like_hl7(data):
        return read(data)
    # The reader knows no site's character set, but it does believe a byte-order mark.
    lines = [line.line for part in hl7.split_messages(data) for line in hl7.parse(part, charset).segments]
    ecg = read(codecs.BOM_UTF8 + hl7.encode(lines))
    return replace(ecg, source=replace(ecg.source, sha256=hashlib.sha256(data).hexdigest()))


def _render(ecg: Ecg, result: Result, finish: Finish, plan: Plan) -> Rendered:
    if finish.prior is not None:
        result = compare(result, finish.prior)
    stamp = finish.stamp or new_stamp(ecg, result)
    routes = {route.document: route for route in plan.routes if result.verdict in route.verdicts}
    documents = render(ecg, result, ["json", "pdf"], plan.templates, stamp)
    faults = {}
    # A name that one destination's character set cannot hold must not keep the result from the others.
    for name in routes.keys() - documents.keys():
        templates = replace(plan.templates, oru_profile=routes[name].profile)
        built = _attempt(partial(export, routes[name].format, ecg, result, stamp, documents["pdf"], templates))
        if isinstance(built, Failed):
            faults[name] = built.reason
        else:
            documents[name] = built
    return Rendered(stamp, result.verdict, result.reasons, documents, faults)


def _warm_up(plan: Plan) -> None:
    """Load the readers, fonts and libraries now, so that the first ECG is as quick as the rest."""
    from jpeak.simulator import Scenario, simulate

    with suppress(ReadError):
        read(b"?")
    ecg = replace(simulate(Scenario(shape="notch", duration_s=5.0)), patient=Patient(id="0"))
    _render(ecg, analyze(ecg, plan.criteria), Finish(None, None), plan)


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
