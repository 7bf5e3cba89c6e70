"""What the service runs in a worker process: read, analyse and render one ECG at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from jpeak.analysis.pipeline import analyze
from jpeak.analysis.prior import compare
from jpeak.analysis.same_patient import demographics
from jpeak.errors import JpeakError, ReadError
from jpeak.export.stamp import derived_id, new_stamp
from jpeak.export.versions import BLANK
from jpeak.model import Ecg, Patient
from jpeak.outputs import export, render
from jpeak.reading import read
from jpeak.result import Result
from jpeak.service.processing import dating
from jpeak.service.processing.fingerprint import fingerprint, same_samples
from jpeak.service.processing.jobs import Compare, Describe, Job
from jpeak.service.processing.notices import read_notice, role_in_batch
from jpeak.service.processing.plan import Plan
from jpeak.service.records.arrivals import Analysed, Batch, Described, Evidence, Examined, Failed, Notice
from jpeak.service.records.builds import Build, Rendered, Source
from jpeak.service.records.envelope import Assignment, Envelope
from jpeak.service.results import routing
from jpeak.service.results.identity import IdRules
from jpeak.service.results.stored import drawable, in_site_zone, read_input, read_source, site_time
from jpeak.service.runtime.faults import describe
from jpeak.service.state import packing
from jpeak.service.state.codec import storable
from jpeak.wire import hl7, hl7_batch, hl7_context

T = TypeVar("T")


def analyse(ecg: Ecg, plan: Plan) -> Result:
    """The service's only call of the analysis."""
    options = plan.analysis
    return analyze(ecg, plan.criteria, median=options.median, detector=options.detector, mains=options.mains)


def examine(
    ecg: Ecg, plan: Plan, rules: IdRules, assignment: Assignment | None = None, *, as_history: bool = False
) -> Examined:
    """History is never drawn or sent, so it needs no strip and no study."""
    patient, hold = rules.identify(ecg.patient)
    stated = fingerprint(replace(ecg, patient=replace(patient, issuer=ecg.patient.issuer)))
    envelope, stated_id = replace(Envelope.of(ecg), patient=patient), "" if hold else patient.id
    if assignment:
        envelope, hold = assignment.applied_to(envelope), None
    ecg = in_site_zone(envelope.around(ecg), plan.time_zone)
    result = analyse(ecg, plan)
    if as_history:
        analysed, result_id, study = packing.for_history(result), derived_id(stated.waveform, stated.patient), ""
    else:
        from jpeak.export.dicom import study_uid

        stamp = new_stamp(ecg, result)
        analysed, result_id, study = packing.split(ecg, result), stamp.id, study_uid(ecg, stamp)
    return Examined(
        stated,
        envelope,
        demographics(ecg.patient, ecg.acquisition.time),
        analysed,
        result_id,
        study,
        hold=hold,
        retracted=ecg.retracted,
        assigned=assignment is not None,
        stated_id=stated_id,
    )


class Examiner:
    """Answers the dispatcher."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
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
        data = job.path.read_bytes()
        if not job.expects_one_ecg and (batch := _batch(data, job.charset)):
            return batch
        try:
            ecg = read_input(data, job.charset)
            if ecg.from_printout and not job.takes_printouts:
                raise ReadError("no waveform: it is a printout, and its [[inbound]] table lacks printouts = true")
        except ReadError as fault:
            if not job.expects_one_ecg and (notice := read_notice(data, job.charset, job.rules, fault)):
                return notice
            raise
        found = examine(ecg, self._plan, job.rules, job.assignment)
        evidence, is_request = _evidence(data, job.charset, ecg, found.fingerprint.content)
        return replace(found, evidence=evidence, is_request=is_request)

    def _describe(self, question: Describe) -> Described:
        ecg = read_input(question.path.read_bytes(), question.charset)
        # The result is in the chart under the ID that was read then, whichever would be chosen now.
        key = next((each for each in ecg.patient.identifiers if each.id == question.patient_id), None)
        patient = replace(ecg.patient, id=question.patient_id, issuer=key.issuer if key else ecg.patient.issuer)
        ecg = replace(ecg, patient=patient)
        return Described(fingerprint(ecg), Envelope.of(ecg), demographics(patient, ecg.acquisition.time))

    def _recording(self, question: Compare) -> int | None:
        """The recording of the first lookalike that the ECG is a copy of."""
        ecg = read_input(question.job.path.read_bytes(), question.job.charset)
        for other in question.lookalikes:
            same = None
            if other.path:
                with suppress(ReadError, OSError):
                    same = same_samples(ecg, read_input(other.path.read_bytes(), other.charset))
            if same or (same is None and other.same_patient_and_time):
                return other.recording
        return None

    def _build(self, build: Build) -> Rendered:
        plan, source = self._plan, build.source
        if build.stamp.status == "withdrawn":  # it shows no samples and no findings
            ecg = in_site_zone(source.envelope.around(), plan.time_zone)
            return self._render(ecg, replace(BLANK, criteria=plan.criteria.name), build)
        new = self._analyse_again(build) if build.analyse else None
        reported = build.stored if build.keeps_findings else new
        assert reported is not None
        return replace(self._render(*drawable(reported, source, plan.time_zone), build), analysed=new)

    def _analyse_again(self, build: Build) -> Analysed:
        ecg = in_site_zone(build.source.envelope.around(read_source(build.source)), self._plan.time_zone)
        result = analyse(ecg, self._plan)
        return packing.split(ecg, compare(result, build.prior) if build.prior else result)

    def _render(self, ecg: Ecg, result: Result, build: Build) -> Rendered:
        from jpeak.export.dicom import study_uid
        from jpeak.export.fhir import observation_roles

        plan, signed = self._plan, build.stamp.decision
        signed = signed and replace(signed, time=site_time(signed.time, plan.time_zone))
        build = replace(
            build, stamp=replace(build.stamp, time=site_time(build.stamp.time, plan.time_zone), decision=signed)
        )
        study = study_uid(ecg, build.stamp)
        documents = {"pdf": build.pdf} if build.pdf else {}
        documents |= render(ecg, result, ["json"] if build.pdf else ["json", "pdf"], plan.templates, build.stamp)
        messages = []
        for message, route, stamp in routing.messages(plan.routes, build, result, study):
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
        return Rendered(documents, tuple(messages), study, roles)

    def _warm_up(self) -> None:
        """Load the readers, fonts and libraries now, so that the first ECG is as quick as the rest."""
        from jpeak.simulator import Scenario, simulate

        with suppress(ReadError):
            read(b"?")
        ecg = replace(simulate(Scenario(shape="notch", duration_s=5.0)), patient=Patient(id="0"))
        result = analyse(ecg, self._plan)
        self._build(Build(Source(None, None, Envelope.of(ecg)), new_stamp(ecg, result), packing.split(ecg, result)))


def _evidence(data: bytes, charset: str | None, ecg: Ecg, content: str | None) -> tuple[Evidence, bool]:
    """With whether the ECG is retracted only by a request."""
    if not hl7.looks_like_hl7(data):
        return dating.of_file(data, ecg, content), False
    message = hl7.parse(next(hl7.split_messages(data)), charset)
    orders = (
        [order for order in hl7_context.orders(message) if hl7_context.is_retraction(*order)] if ecg.retracted else []
    )
    is_request = bool(orders) and all(hl7_context.is_request(*order) for order in orders)
    return dating.of_message(message.header, content, ecg.acquisition.time), is_request


def _batch(data: bytes, charset: str | None) -> Batch | None:
    """The messages in their order, with those joined that continue one recording. None if the file is one input."""
    messages = hl7_batch.messages_of(data) if hl7.looks_like_hl7(data) else []
    roles = [role_in_batch(message, charset) for message in messages]
    parts = {number: [number] for number in range(len(messages))}

    def length(numbers: list[int]) -> int | None:
        """In samples, or None if these messages are not one ECG."""
        ecg = _attempt(lambda: read_input(hl7_batch.joined(messages, numbers), charset))
        return ecg.uv.shape[1] if isinstance(ecg, Ecg) else None

    def continue_each_other(numbers: list[int]) -> bool:
        """The reader also takes two copies of one ECG for one, but each copy must have its own turn."""
        whole = length(numbers) if len(numbers) > 1 else None
        return whole is not None and sum(length([number]) == whole for number in numbers) < 2

    for own in hl7_batch.by_patient(messages):
        for role in {roles[number] for number in own} - {None}:
            if continue_each_other(together := [number for number in own if roles[number] == role]):
                for number in together:
                    del parts[number]
                parts[together[0]] = together
    if len(parts) < 2:
        return None
    last = len(messages) - 1
    is_whole = (
        hl7_batch.has_trailer(data)
        or length([last]) is not None
        or (roles[last] != "ECG" and messages[last].endswith(b"\r"))
    )
    return Batch(tuple(hl7_batch.joined(messages, parts[number]) for number in sorted(parts)), is_whole)


def _attempt(step: Callable[[], T]) -> T | Failed:
    try:
        return step()
    except ReadError as error:
        return Failed("unreadable", storable(str(error)))
    except JpeakError as error:
        return Failed("error", storable(str(error)))
    except Exception as error:
        return Failed("error", f"internal error: {describe(error)}")
