"""The local accounts of the review page. Each change is a transaction of its own."""

from typing import Any, get_args

from jpeak.decision import Physician
from jpeak.review.access.passwords import Account
from jpeak.review.desk import Role, User
from jpeak.service.records.rows import Action
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, receipts

_LOCKED = "locked"  # no password has this hash


class StoredAccounts:
    def __init__(self, state: State) -> None:
        self._state = state

    def all(self) -> list[Account]:
        return [_account(row) for row in self._state.rows("SELECT * FROM accounts ORDER BY login")]

    def find(self, login: str) -> Account | None:
        row = self._state.row("SELECT * FROM accounts WHERE login = ?", login)
        return _account(row) if row else None

    def save(self, account: Account, by: str) -> None:
        """Add an account, or replace the one of that login, which ends its sessions."""
        user, person = account.user, account.user.person
        roles = " ".join(sorted(user.roles))
        with self._state.transaction():
            if self.find(user.login):
                receipts.keep_action(self._state, Action("account", login=user.login))
            else:
                receipts.note_action(self._state, "add user", by, user.login)
            self._state.write(
                "REPLACE INTO accounts VALUES (?, ?, ?, ?, ?, ?)",
                *(user.login, person.id, person.family_name, person.given_name, roles, account.password_hash),
            )
            audit.record(self._state, "account saved", None, f"{user.login} ({roles}), by {by}")

    def remove(self, login: str, by: str) -> bool:
        with self._state.transaction():
            if removed := self._state.write("DELETE FROM accounts WHERE login = ?", login):
                audit.record(self._state, "account removed", None, f"{login}, by {by}")
                receipts.keep_action(self._state, Action("account", login=login))
        return bool(removed)


def lock(state: State, login: str) -> None:
    """Stop an account that a restore has brought back in an older form, until it gets a new password."""
    if state.write("UPDATE accounts SET password_hash = ?1 WHERE login = ?2 AND password_hash != ?1", _LOCKED, login):
        audit.record(state, "account locked", None, f"{login}, which was changed or removed after the backup")


def locked(state: State) -> list[str]:
    return [login for (login,) in state.rows("SELECT login FROM accounts WHERE password_hash = ? ORDER BY 1", _LOCKED)]


def _account(row: Any) -> Account:
    roles = frozenset(role for role in get_args(Role) if role in row["roles"].split())
    person = Physician(row["person_id"], row["family_name"], row["given_name"])
    return Account(User(row["login"], person, roles), row["password_hash"])
