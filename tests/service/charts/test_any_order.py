"""Arrivals, resends, corrections, retractions and merges in any order, with kills, outages of the EHR and changes of
the criteria. The analysis is the real one.
"""

import os
import re
import tempfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from jpeak.decision import Decision, Physician
from jpeak.review.desk import RefusedError
from jpeak.service.operator import actions
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.state.tables import versions
from tests.service.charts.hospital import RETRACTIONS, WRITERS, Charts, Hospital, findings_of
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
        self.hospital = Hospital()
        self.charts = Charts(self.hospital.chart)
        self.ehr = self.service.links["ehr"]
        self.ehr.on_keeping = self.take
        self.last = None
        self.signed = []  # the verdict that the page showed, for each signature
        self.findings = defaultdict(set)  # by filler number and signature

    def take(self, content):
        oru = Received(content, 0, 0)
        self.charts.take(oru)
        if oru.field("OBX", 11) != "W":
            signature = re.search(rb"Signature number (\d+)", content)
            self.findings[oru.field("OBR", 3), signature and int(signature[1])].add(findings_of(oru))

    def arrive(self, data, steps):
        self.last = data
        self.service.receive(data)
        self.go_on(steps)

    @rule(steps=STEPS)
    def go_on(self, steps):
        for step in steps:
            getattr(self.service, step)()

    @rule(number=RECORDINGS, patient=PATIENTS, form=FORMS, name=st.sampled_from(["JONES", "Jones"]), steps=STEPS)
    def export(self, number, patient, form, name, steps):
        self.arrive(self.hospital.export(number, patient, form, name), steps)

    @precondition(lambda self: any(self.hospital.owners.values()))
    @rule(data=st.data(), form=FORMS, name=st.sampled_from(["JONES", "Jones"]), steps=STEPS)
    def export_again(self, data, form, name, steps):
        number, patient = data.draw(self.filed())
        self.export(number, patient, form, name, steps)

    @rule(number=RECORDINGS, form=FORMS, steps=STEPS)
    def export_with_a_placeholder(self, number, form, steps):
        self.arrive(self.hospital.export_unidentified(number, form), steps)

    @precondition(lambda self: self.last)
    @rule(steps=STEPS)
    def resend(self, steps):
        self.arrive(self.last, steps)

    @precondition(lambda self: any(self.hospital.owners.values()))
    @rule(data=st.data(), other=st.none() | PATIENTS, how=st.sampled_from(RETRACTIONS), steps=STEPS)
    def retract(self, data, other, how, steps):
        number, patient = data.draw(self.filed())
        self.arrive(self.hospital.retract(number, other or patient, how), steps)

    @rule(old=PATIENTS, new=PATIENTS, event=st.sampled_from(["A40", "A34", "A18"]), steps=STEPS)
    def merge(self, old, new, event, steps):
        if old != new and not {old, new} & self.hospital.survivors.keys():
            self.arrive(self.hospital.merge(old, new, event), steps)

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
                self.signed.append(case.result.verdict)
        service.commits_to_live = lives

    @rule(min_jp_uv=st.sampled_from([100, 500]))
    def change_the_criteria_and_restart(self, min_jp_uv):
        lives, self.service.commits_to_live = self.service.commits_to_live, None
        self.service.restart_with_criteria(min_jp_uv)
        self.service.commits_to_live = lives

    def filed(self):
        return st.sampled_from([pair for pair in self.hospital.owners.items() if pair[1]])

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
            service.settle()
            service.commits_to_live = None
            actions.requeue(service.state, service.site)
            service.settle()
            assert self.charts.faults == []
            self.findings_change_only_with_the_prior_and_never_under_a_signature()
            assert self.charts.contents() == self.hospital.expected()
            for entry in self.charts.standing():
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
