"""The pool's decisions, with stand-ins for the worker processes so that the test sets their pace."""

import threading
from contextlib import contextmanager
from types import SimpleNamespace

from jpeak.service.processing import dispatcher as pool
from jpeak.service.processing import turns
from jpeak.service.processing.jobs import Job
from jpeak.service.processing.plan import make_plan
from jpeak.service.state import inputs
from jpeak.service.state.tables import ecgs
from tests.service.harness import PATIENCE_S, eventually, make_ecg
from tests.service.rig import examined, rendered


@contextmanager
def running(service, monkeypatch, ecgs, before_rendering, before_reading=lambda _: None):
    """Two workers on the ECGs. `before_rendering(index, build)` runs in the worker's place."""

    def make_worker():
        held = []

        def ask(question, _):
            if isinstance(question, Job):
                held[:] = question.path.read_bytes()
                before_reading(held[0])
                return examined(ecgs[held[0]], jp_uv=held[0], result_id=f"R{held[0]}")
            (index,) = question.source.path.read_bytes()
            before_rendering(index, question)
            return rendered(service.routes, question, examined(ecgs[index], jp_uv=index))

        return SimpleNamespace(alive=True, ask=ask, prepare=lambda _: None)

    monkeypatch.setattr(pool, "Worker", make_worker)
    monkeypatch.setattr(turns, "ORDER_PATIENCE_S", PATIENCE_S)
    for index in range(len(ecgs)):
        inputs.receive(service.state, bytes([index]), "test", "test")
    stopping = threading.Event()
    loops = pool.Pool(service.state, make_plan(service.site, service.config.parent), service.metrics, stopping).loops
    for loop in loops:
        loop.start()
    try:
        yield
        eventually(lambda: not service.state.row("SELECT 1 FROM ecgs WHERE state = 'waiting'"))
    finally:
        stopping.set()
        service.state.wake()
        for loop in loops:
            loop.join(PATIENCE_S)


def overtake(service, monkeypatch, ecgs):
    """The second ECG is analysed while the first is still being read. Returns what each was given as prior."""
    second_read, priors = threading.Event(), {}

    await_turn = turns.Turns.await_turn

    def note_turn(self, number, **options):
        if number == 2:
            second_read.set()
        return await_turn(self, number, **options)

    monkeypatch.setattr(turns.Turns, "await_turn", note_turn)

    def before_reading(index):
        if index == 0:
            second_read.wait(PATIENCE_S)

    with running(
        service,
        monkeypatch,
        ecgs,
        lambda index, build: priors.update({index: build.stored and build.stored.result.prior}),
        before_reading,
    ):
        return priors


def test_a_prior_that_is_still_with_another_worker_is_used(rig, monkeypatch):
    ecgs = [make_ecg(day, patient_id="A", day=day) for day in (1, 2)]
    priors = overtake(rig(analysis={"workers": 2}), monkeypatch, ecgs)
    assert priors[0] is None
    assert priors[1].acquired_at.day == 1


def test_two_copies_in_flight_together_make_one_result(rig, monkeypatch):
    service = rig(analysis={"workers": 2})
    overtake(service, monkeypatch, [make_ecg(1)] * 2)
    assert [ecgs.get(service.state, number).state for number in (1, 2)] == ["done", "duplicate"]


def test_the_later_arrival_is_the_correction_even_if_its_worker_is_quicker(rig, monkeypatch):
    service = rig(analysis={"workers": 2})
    overtake(service, monkeypatch, [make_ecg(1, patient_id=name) for name in ("WRONG", "RIGHT")])
    assert [row["patient_id"] for row in service.status()["corrections"]] == ["RIGHT"]


def test_a_result_that_cannot_be_stored_waits_and_is_not_quarantined(rig, monkeypatch):
    service = rig(analysis={"workers": 2})
    tries = []

    def before_rendering(*_):
        tries.append(None)
        service.break_database(len(tries) < 5)

    with running(service, monkeypatch, [make_ecg(1)], before_rendering):
        pass
    assert (len(tries), ecgs.get(service.state, 1).state) == (5, "done")
