"""Local accounts: argon2 hashes, and a delay that grows with each failed login."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from jpeak.review.desk import RefusedError, User

MIN_PASSWORD_LENGTH = 12
FREE_FAILURES = 3  # for one user name: a slip of the finger costs no wait
FREE_FAILURES_AN_ADDRESS = 30  # many users may share the address of a proxy
LONGEST_WAIT_S = 300.0
FORGET_AFTER_S = 900.0  # since the last failure

_HASHER = PasswordHasher()


@dataclass(frozen=True)
class Account:
    user: User
    password_hash: str


class Accounts(Protocol):
    def find(self, login: str) -> Account | None: ...

    def save(self, account: Account, by: str) -> None: ...


class TooSoonError(RefusedError):
    """A login was tried before the wait that earlier failures had earned."""


def hash_password(password: str) -> str:
    if len(password) < MIN_PASSWORD_LENGTH:
        raise RefusedError(f"A password needs at least {MIN_PASSWORD_LENGTH} characters.")
    return _HASHER.hash(password)


class PasswordCheck:
    def __init__(self, accounts: Accounts, clock: Callable[[], float] = time.monotonic) -> None:
        self.accounts = accounts
        self._clock = clock
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}  # how many, and when the last was
        # One at a time: guesses sent together cannot outrun the count, and each hash takes 64 MiB.
        self._lock = threading.Lock()

    def verify(self, login: str, password: str, address: str) -> Account | None:
        """The account, if the password is its own. Raises TooSoonError, without checking, during a wait."""
        allowances = {("login", login): FREE_FAILURES, ("address", address): FREE_FAILURES_AN_ADDRESS}
        with self._lock:
            now = self._clock()
            self._failures = {key: past for key, past in self._failures.items() if now - past[1] < FORGET_AFTER_S}
            wait_s = max(self._free_at(key, free) for key, free in allowances.items()) - now
            if wait_s > 0:
                raise TooSoonError(f"Too many failed logins. Try again in {math.ceil(wait_s)} s.")
            account = self.accounts.find(login)
            if _matches(account.password_hash if account else _decoy(), password) and account:
                self._failures.pop(("login", login), None)
                return account
            for key in allowances:
                self._failures[key] = self._failures.get(key, (0, now))[0] + 1, self._clock()
            return None

    def _free_at(self, key: tuple[str, str], free: int) -> float:
        count, last_s = self._failures.get(key, (0, 0.0))
        return last_s + min(2.0 ** min(count - free + 1, 30), LONGEST_WAIT_S) if count >= free else -math.inf


def _matches(password_hash: str, password: str) -> bool:
    try:
        return _HASHER.verify(password_hash, password)
    except (VerificationError, InvalidHashError):
        return False


@cache
def _decoy() -> str:
    """Checked for an unknown user, who is then refused as slowly as a known one."""
    return _HASHER.hash("")
