"""Sessions and the delay after failed logins, on a clock of our own."""

import pytest
from argon2 import PasswordHasher

from jpeak.review.access import passwords
from jpeak.review.access.passwords import Account, PasswordCheck, TooSoonError, hash_password
from jpeak.review.access.sessions import READING_S, Sessions
from jpeak.review.desk import RefusedError
from jpeak.review.pages.worklist import study_reader

ONE, TWO = study_reader("one"), study_reader("two")
PASSWORD = "twelve chars"


class Clock:
    s = 1000.0

    def __call__(self):
        return self.s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def check(clock, monkeypatch):
    monkeypatch.setattr(passwords, "_HASHER", quick := PasswordHasher(1, 8, 1))
    monkeypatch.setattr(passwords, "_decoy", lambda: quick.hash(""))

    class Accounts:
        find = {user.login: Account(user, hash_password(PASSWORD)) for user in (ONE, TWO)}.get

    return PasswordCheck(Accounts, clock)


def test_a_password_needs_twelve_characters_and_is_kept_as_argon2id():
    assert hash_password(PASSWORD).startswith("$argon2id$")
    with pytest.raises(RefusedError, match="at least 12"):
        hash_password(PASSWORD[1:])


@pytest.mark.parametrize("login", ["one", "nobody"])
def test_the_wait_starts_after_three_failures_and_doubles_up_to_five_minutes(check, clock, login):
    for _ in range(3):
        assert check.verify(login, "", "a") is None
    for wait_s in (2, 4, 8, 16, 32, 64, 128, 256, 300, 300):
        clock.s += wait_s - 0.5
        with pytest.raises(TooSoonError, match="in 1 s"):
            check.verify(login, PASSWORD, "b")
        clock.s += 0.5
        assert check.verify(login, "wrong", "a") is None
    assert check.verify("two", PASSWORD, "a").user == TWO


@pytest.mark.parametrize(("pause_s", "forgotten"), [(899, False), (900, True)])
def test_failures_are_forgotten_after_a_quarter_of_an_hour(check, clock, pause_s, forgotten):
    for _ in range(3):
        check.verify("one", "wrong", "a")
    clock.s += pause_s
    check.verify("one", "wrong", "a")
    if not forgotten:
        with pytest.raises(TooSoonError):
            check.verify("one", PASSWORD, "a")
        clock.s += 4
    assert check.verify("one", PASSWORD, "a")


def test_thirty_failures_from_one_address_slow_that_address(check):
    for number in range(29):
        check.verify(f"user{number}", "wrong", "a")
    assert check.verify("one", PASSWORD, "a")
    check.verify("another", "wrong", "a")
    with pytest.raises(TooSoonError):
        check.verify("one", PASSWORD, "a")
    assert check.verify("one", PASSWORD, "b")


def test_a_session_ends_when_idle_and_at_its_longest_however_busy(clock):
    sessions = Sessions(10, 25, clock)
    idle, busy = sessions.open(ONE), sessions.open(ONE)
    clock.s += 9
    assert sessions.use(busy.token) is busy
    clock.s += 1
    assert sessions.use(idle.token) is None
    for step_s, is_live in ((8, True), (6, True), (1, False)):
        clock.s += step_s
        assert bool(sessions.use(busy.token)) is is_live


def test_an_ecg_counts_as_open_for_others_for_five_minutes(clock):
    sessions = Sessions(1000, 1000, clock)
    sessions.start_reading(sessions.open(ONE), "key")
    clock.s += READING_S - 1
    assert (sessions.read_by_others(ONE), sessions.read_by_others(TWO)) == ({}, {"key": "one"})
    clock.s += 1
    assert sessions.read_by_others(TWO) == {}
