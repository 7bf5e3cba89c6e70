"""What the service runs in a worker process: read, analyse and render one ECG at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from jpeak.analysis.prior import as_prior
from jpeak.analysis.same_patient import demographics
from jpeak.errors import JpeakError, ReadError
from jpeak.export.stamp import new_stamp
from jpeak.export.versions import BLANK
from jpeak.model import LEADS, Ecg, Patient
from jpeak.outputs import export, render
from jpeak.reading import read
from jpeak.result import Result
from jpeak.service.charts.envelope import Envelope
from jpeak.service.charts.stored import storable
from jpeak.service.faults import describe
from jpeak.service.processing import routing
from jpeak.service.processing.examine import Loader, analyse, in_site_zone, read_input, site_time
from jpeak.service.processing.fingerprint import fingerprint, same_samples
from jpeak.service.processing.jobs import (
    Batch,
    Build,
    Compare,
    Describe,
    Described,
    Examined,
    Failed,
    Findings,
    Job,
    Notice,
    Plan,
    Rendered,
    Source,
)
from jpeak.service.processing.notices import read_notice
from jpeak.wire import hl7_batch

T = TypeVar("T")
_NO_SAMPLES = Ecg(np.zeros((len(LEADS), 1)), 500.0)  # a withdrawal shows none


class Examiner:
    """Answers the dispatcher."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._loader = Loader(plan)
        _attempt(self._warm_up)

    def __call__(self, question: Job | Compare | Build | Describe) -> object:
        match question:
            case Job():
                return _attempt(lambda: self._examine(question))
            case Compare():
                return _attempt(lambda: self._recording(question))
            case Build():
                return _attempt(lambda: self._build(question))
        return _attempt(lambda: self._describe(question))

    def _examine(self, job: Job) -> Examined | Batch | Notice:
        try:
            ecg = self._loader.read(job.path, job.charset)
        except ReadError as fault:
            if not job.expects_one_ecg and (other := _not_an_ecg(job, fault)):
                return other
            raise
        patient, hold = job.rules.identify(ecg.patient)
        stated = fingerprint(replace(ecg, patient=replace(patient, issuer=ecg.patient.issuer)))
        envelope = replace(Envelope.of(ecg), patient=patient)
        if job.assignment:
            envelope, hold = job.assignment.applied_to(envelope), None
        ecg, result = self._loader.load(Source(job.path, job.charset, envelope, None))
        return Examined(
            stated,
            envelope,
            demographics(ecg.patient, ecg.acquisition.time),
            as_prior(result),
            _findings(result),
            new_stamp(ecg, result).id,
            hold=hold,
            retracted=ecg.retracted,
            assigned=job.assignment is not None,
        )

    def _describe(self, question: Describe) -> Described:
        ecg = self._loader.read(question.path, question.charset)
        # The result is in the chart under the ID that was read then, whichever would be chosen now.
        key = next((each for each in ecg.patient.identifiers if each.id == question.patient_id), None)
        patient = replace(ecg.patient, id=question.patient_id, issuer=key.issuer if key else ecg.patient.issuer)
        ecg = replace(ecg, patient=patient)
        return Described(fingerprint(ecg), Envelope.of(ecg), demographics(patient, ecg.acquisition.time))

    def _recording(self, question: Compare) -> int | None:
        """The recording of the first lookalike that the ECG is a copy of."""
        ecg = self._loader.read(question.job.path, question.job.charset)
        for other in question.lookalikes:
            same = None
            if other.path:
                with suppress(ReadError, OSError):
                    same = same_samples(ecg, read_input(other.path.read_bytes(), other.charset))
            if same or (same is None and other.same_patient_and_time):
                return other.recording
        return None

    def _build(self, build: Build) -> Rendered:
        if build.stamp.status == "withdrawn":
            ecg = in_site_zone(build.source.envelope.around(_NO_SAMPLES), self._plan)
            return self._render(ecg, replace(BLANK, criteria=self._plan.criteria.name), build)
        return self._render(*self._loader.load(build.source), build)

    def _render(self, ecg: Ecg, result: Result, build: Build) -> Rendered:
        from jpeak.export.dicom import study_uid
        from jpeak.export.fhir import observation_roles

        plan, findings, signed = self._plan, _findings(result), build.stamp.decision
        signed = signed and replace(signed, time=site_time(signed.time, plan))
        build = replace(build, stamp=replace(build.stamp, time=site_time(build.stamp.time, plan), decision=signed))
        study = study_uid(ecg, build.stamp)
        documents = render(ecg, result, ["json", "pdf"], plan.templates, build.stamp)
        messages = []
        for message, route, stamp in routing.messages(plan.routes, build, findings, study):
            fault = None
            # A name that one destination's character set cannot hold must not keep the result from the others.
            if message.document not in documents:
                templates = replace(plan.templates, oru_profile=route.profile)
                built = _attempt(partial(export, route.format, ecg, result, stamp, documents["pdf"], templates))
                if isinstance(built, Failed):
                    fault = built.reason
                else:
                    documents[message.document] = built
            messages.append(replace(message, fault=fault))
        roles = observation_roles(result, build.stamp) if any(each.format == "fhir" for each in messages) else ()
        return Rendered(findings, as_prior(result), documents, tuple(messages), study, roles)

    def _warm_up(self) -> None:
        """Load the readers, fonts and libraries now, so that the first ECG is as quick as the rest."""
        from jpeak.simulator import Scenario, simulate

        with suppress(ReadError):
            read(b"?")
        ecg = replace(simulate(Scenario(shape="notch", duration_s=5.0)), patient=Patient(id="0"))
        result = analyse(ecg, self._plan)
        self._render(ecg, result, Build(Source(Path(), None, Envelope.of(ecg), None), new_stamp(ecg, result)))


def _not_an_ecg(job: Job, fault: ReadError) -> Batch | Notice | None:
    data = job.path.read_bytes()
    if not (messages := hl7_batch.messages_of(data)):
        return read_notice(data, job.charset, job.rules, fault)
    last = _attempt(lambda: read_input(messages[-1], job.charset))
    return Batch(hl7_batch.parts_of(messages), hl7_batch.has_trailer(data) or isinstance(last, Ecg))


def _findings(result: Result) -> Findings:
    changed = result.prior.changed_leads if result.prior else ()
    return Findings(
        result.verdict, result.priority, result.borderline, result.reasons, result.cautions, changed, result.st_type
    )


def _attempt(step: Callable[[], T]) -> T | Failed:
    try:
        return step()
    except ReadError as error:
        return Failed("unreadable", storable(str(error)))
    except JpeakError as error:
        return Failed("error", storable(str(error)))
    except Exception as error:
        return Failed("error", f"internal error: {describe(error)}")
