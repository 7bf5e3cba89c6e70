"""Sessions, kept in memory: a restart logs everyone out."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from jpeak.review.desk import Query, User

READING_S = 300.0  # for this long after opening an ECG, a reader is taken to be still on it


@dataclass(frozen=True)
class Notice:
    """A line for the top of the next page, with the key of the ECG that it is about."""

    text: str
    key: str | None = None
    undo_until_s: float = 0.0  # of a signature, by time.monotonic

    @property
    def undo_left_s(self) -> float:
        return max(0.0, self.undo_until_s - time.monotonic())


@dataclass
class Session:
    user: User
    started_s: float
    used_s: float
    is_current: Callable[[], bool]  # false once the account is changed or removed
    token: str = field(default_factory=secrets.token_urlsafe)
    csrf: str = field(default_factory=secrets.token_urlsafe)
    query: Query = field(default_factory=Query)  # of the last list, which "next" follows
    search: str = ""  # kept here, so that no URL holds a patient ID
    skipped: set[str] = field(default_factory=set)
    reading: tuple[str, float] | None = None  # an ECG's key, and since when
    notice: Notice | None = None
    signed: Notice | None = None  # shown again on each page while it can be undone


class Sessions:
    def __init__(self, idle_s: float, longest_s: float, clock: Callable[[], float] = time.time) -> None:
        self.idle_s = idle_s
        self._longest_s = longest_s
        self._clock = clock
        self._by_token: dict[str, Session] = {}
        self._lock = threading.Lock()

    def open(self, user: User, is_current: Callable[[], bool] = lambda: True) -> Session:
        now = self._clock()
        session = Session(user, now, now, is_current)
        with self._lock:
            self._by_token = {token: kept for token, kept in self._by_token.items() if self._is_live(kept)}
            self._by_token[session.token] = session
        return session

    def find(self, token: str) -> Session | None:
        """The live session of a cookie."""
        session = self._by_token.get(token)
        return session if session and self._is_live(session) and session.is_current() else None

    def use(self, token: str) -> Session | None:
        """The same, and it restarts the session's idle time."""
        if session := self.find(token):
            session.used_s = self._clock()
        return session

    def close(self, session: Session) -> None:
        with self._lock:
            self._by_token.pop(session.token, None)

    def start_reading(self, session: Session, key: str) -> None:
        session.reading = key, self._clock()

    def read_by_others(self, user: User) -> dict[str, str]:
        """The ECGs that others have open, each with its reader's name."""
        with self._lock:
            others = [session for session in self._by_token.values() if session.user.login != user.login]
        since_s = self._clock() - READING_S
        return {at[0]: other.user.person.name for other in others if (at := other.reading) and at[1] > since_s}

    def _is_live(self, session: Session) -> bool:
        now = self._clock()
        return now - session.used_s < self.idle_s and now - session.started_s < self._longest_s
