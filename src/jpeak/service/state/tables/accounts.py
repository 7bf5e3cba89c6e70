"""The local accounts of the review page. Each change is a transaction of its own."""

from typing import Any, get_args

from jpeak.decision import Physician
from jpeak.review.access.passwords import Account
from jpeak.review.desk import Role, User
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit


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
            self._state.write(
                "REPLACE INTO accounts VALUES (?, ?, ?, ?, ?, ?)",
                *(user.login, person.id, person.family_name, person.given_name, roles, account.password_hash),
            )
            audit.record(self._state, "account saved", None, f"{user.login} ({roles}), by {by}")

    def remove(self, login: str, by: str) -> bool:
        with self._state.transaction():
            if removed := self._state.write("DELETE FROM accounts WHERE login = ?", login):
                audit.record(self._state, "account removed", None, f"{login}, by {by}")
        return bool(removed)


def _account(row: Any) -> Account:
    roles = frozenset(role for role in get_args(Role) if role in row["roles"].split())
    person = Physician(row["person_id"], row["family_name"], row["given_name"])
    return Account(User(row["login"], person, roles), row["password_hash"])
