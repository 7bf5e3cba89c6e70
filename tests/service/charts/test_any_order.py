"""Arrivals, corrections, retractions, merges, unmerges, replays, batches and other departments' messages in any order,
with kills, outages of the EHR and changes of the criteria. The analysis is the real one.

Each chart must be right, or the case listed. Only a true message that a rule gives to a person excuses a wrong chart.
"""

import os
import re
import tempfile
from collections import defaultdict
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from jpeak.decision import Decision, Physician
from jpeak.model import Patient
from jpeak.review.desk import RefusedError
from jpeak.service.operator import actions, conflicts
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.records.rows import FlagKind
from jpeak.service.state.tables import ecgs, flags, versions
from tests.service.charts.hospital import RETRACTIONS, WRITERS, Charts, Hospital, findings_of, with_fields
from tests.service.charts.stepped import Stepped
from tests.service.peers import Received

RECORDINGS = st.sampled_from([1, 120, 250])
PATIENTS = st.sampled_from("ABCD")
FORMS = st.sampled_from(sorted(WRITERS))
STEPS = st.lists(st.sampled_from(["work", "deliver"]), max_size=5)  # that the service gets before the next event
DECISION = Decision(Physician("7", "Sample"), datetime(2025, 6, 1, tzinfo=UTC), "negative")


class AnyOrder(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.service = Stepped(Path(self.folder.name), stub_analysis=False)
        self.hospital = Hospital(dated=True)
        self.charts = Charts(self.hospital.chart, self.hospital.family)
        self.ehr = self.service.links["ehr"]
        self.ehr.on_keeping = self.take
        self.sent, self.batch = [], None
        self.untyped = set()  # the recordings that have come with no type of ID and no namespace of order
        self.has_unmerged = False
        self.signed = []  # the verdict that the page showed, for each signature
        self.findings = defaultdict(set)  # by filler number and signature

    def take(self, content):
        oru = Received(content, 0, 0)
        self.charts.take(oru)
        if oru.field("OBX", 11) != "W":
            signature = re.search(rb"Signature number (\d+)", content)
            self.findings[oru.field("OBR", 3), signature and int(signature[1])].add(findings_of(oru))

    def arrive(self, data, steps):
        self.sent.append(data)
        if self.batch is not None and data.startswith(b"MSH"):
            self.batch.append(data)
        else:
            self.end_batch()
            self.service.receive(data)
        self.go_on(steps)

    def end_batch(self):
        if self.batch:
            self.service.receive(b"".join(self.batch))
        self.batch = None

    @contextmanager
    def caught_up(self):
        """For a person, who acts on what the service has read."""
        self.end_batch()
        lives, self.service.commits_to_live = self.service.commits_to_live, None
        self.service.settle(attempts=0)
        yield self.service.state
        self.service.commits_to_live = lives

    @rule()
    def start_a_batch(self):
        self.end_batch()
        self.batch = []

    @rule(steps=STEPS)
    def go_on(self, steps):
        for step in steps:
            getattr(self.service, step)()

    @rule(number=RECORDINGS, patient=PATIENTS, form=FORMS, name=st.sampled_from(["JONES", "Jones"]), steps=STEPS)
    def export(self, number, patient, form, name, steps):
        data = self.hospital.export(number, patient, form, name)
        if form == "hl7":
            data = with_fields(data, PID_3=f"{patient}^^^^MR", OBR_2=f"O{number}^CARDIO")
        else:
            self.untyped.add(number)
        self.arrive(data, steps)

    @precondition(lambda self: any(self.hospital.owners.values()))
    @rule(data=st.data(), form=FORMS, name=st.sampled_from(["JONES", "Jones"]), steps=STEPS)
    def export_again(self, data, form, name, steps):
        number, patient = data.draw(self.filed())
        self.export(number, patient, form, name, steps)

    @rule(number=RECORDINGS, form=FORMS, steps=STEPS)
    def export_with_a_placeholder(self, number, form, steps):
        self.arrive(self.hospital.export_unidentified(number, form), steps)

    @precondition(lambda self: self.sent)
    @rule(data=st.data(), steps=STEPS)
    def replay(self, data, steps):
        self.arrive(self.sent[-data.draw(st.integers(1, len(self.sent)))], steps)

    @precondition(lambda self: any(self.hospital.owners.values()))
    @rule(data=st.data(), steps=STEPS)
    def cancel_another_order(self, data, steps):
        number, _ = data.draw(self.filed())
        placer = "L7" if number in self.untyped else f"O{number}^LAB"
        self.arrive(self.hospital.cancel_another_order(number, placer), steps)

    @rule(old=PATIENTS, new=PATIENTS, steps=STEPS)
    def merge_numbers_of_another_type(self, old, new, steps):
        self.arrive(self.hospital.merge_internal_numbers(old, new), steps)

    @precondition(lambda self: self.hospital.survivors)
    @rule(data=st.data(), by_operator=st.booleans(), steps=STEPS)
    def unmerge(self, data, by_operator, steps):
        old, self.has_unmerged = data.draw(st.sampled_from(sorted(self.hospital.survivors))), True
        message = self.hospital.unmerge(old)
        if by_operator:
            with self.caught_up() as state:
                conflicts.unmerge(state, Patient(old), "a wrong merge")
        else:
            self.arrive(message, steps)

    @precondition(lambda self: any(self.hospital.owners.values()))
    @rule(data=st.data(), other=st.none() | PATIENTS, how=st.sampled_from(RETRACTIONS), steps=STEPS)
    def retract(self, data, other, how, steps):
        number, patient = data.draw(self.filed())
        self.arrive(self.hospital.retract(number, other or patient, how), steps)

    @rule(old=PATIENTS, new=PATIENTS, event=st.sampled_from(["A40", "A39", "A36", "A34", "A30", "A18"]), steps=STEPS)
    def merge(self, old, new, event, steps):
        if old != new and not {old, new} & self.hospital.survivors.keys():
            self.arrive(self.hospital.merge(old, new, event), steps)
            if self.has_unmerged:  # the operator may be asked again, and believes the EHR
                with self.caught_up() as state:
                    for row in ecgs.in_conflict(state, "against_operator"):
                        if row.conflict.result_id is None:
                            conflicts.accept(state, row.id, "they are one person after all")

    @rule(mood=st.sampled_from(["well", "down", "lose_ack", "busy", "reject"]))
    def ehr_turns(self, mood):
        self.ehr.mood = mood

    @rule(half_commits=st.integers(0, 7))
    def kill_soon(self, half_commits):
        self.service.commits_to_live = half_commits / 2

    @rule(sign=st.booleans())
    def retry_or_sign(self, sign):
        service = self.service
        lives, service.commits_to_live = service.commits_to_live, None
        if not sign:
            actions.requeue(service.state, service.site)
        elif key := service.state.value("SELECT id FROM results WHERE status != 'withdrawn'"):
            desk = ServiceDesk(service.state)
            with suppress(RefusedError):  # it is waiting to be analysed again
                case = desk.case(key, None)
                confirmed = {"verdict": case.result.verdict, "st_type": case.result.st_type}
                desk.sign(case, replace(DECISION, **confirmed, comment=f"Signature number {len(self.signed)}"), None)
                self.signed.append(case.result.verdict.replace("manual_review", "indeterminate"))  # as the ORU has it
        service.commits_to_live = lives

    @rule(min_jp_uv=st.sampled_from([100, 500]))
    def change_the_criteria_and_restart(self, min_jp_uv):
        lives, self.service.commits_to_live = self.service.commits_to_live, None
        self.service.restart_with_criteria(min_jp_uv)
        self.service.commits_to_live = lives

    def filed(self):
        return st.sampled_from([pair for pair in self.hospital.owners.items() if pair[1]])

    def listed(self):
        """The orders of the results that wait for a person."""
        state = self.service.state
        held = [row.conflict for name in ("request", "against_operator") for row in ecgs.in_conflict(state, name)]
        moved = [flag for flag in flags.of_kind(state, FlagKind.CORRECTION) if "unmerge" in flag.reason]
        return {versions.current(state, case.result_id).envelope.order.placer_number for case in (*held, *moved)}

    @invariant()
    def the_ehr_has_nothing_to_complain_of(self):
        assert self.charts.faults == []

    @invariant()
    def findings_change_only_with_the_prior_and_never_under_a_signature(self):
        for (filler, signature), seen in self.findings.items():
            if signature is not None:
                assert [found[0][1] for found in seen] == [self.signed[signature]]
            elif not any(version.prior_id for version in versions.of_result(self.service.state, filler)):
                assert len(seen) == 1

    def teardown(self):
        service = self.service
        try:
            self.ehr.mood = "well"
            self.end_batch()
            service.settle()
            service.commits_to_live = None
            actions.requeue(service.state, service.site)
            service.settle()
            assert self.charts.faults == []
            self.findings_change_only_with_the_prior_and_never_under_a_signature()
            contents, expected = self.charts.contents(), self.hospital.expected()
            wrong = {order for _, order in (contents - expected) + (expected - contents)}
            assert wrong <= self.listed()
            for entry in [] if self.has_unmerged or wrong else self.charts.standing():
                assert entry.family_name == self.hospital.names[int(entry.order[1:])]
            assert not service.state.rows(
                "SELECT 1 FROM results r JOIN results prior ON prior.id = r.prior_id"
                " WHERE prior.status = 'withdrawn' OR prior.patient_id != r.patient_id"
            )
            assert not service.state.rows("SELECT 1 FROM ecgs WHERE state IN ('waiting', 'quarantined')")
            assert not service.state.rows("SELECT 1 FROM deliveries WHERE state NOT IN ('delivered', 'cancelled')")
        finally:
            service.close()
            self.folder.cleanup()


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(
    max_examples=int(os.environ.get("JPEAK_STORIES", "40")),
    stateful_step_count=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
