"""The operator's commands, for the operator's page."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import date

from jpeak.errors import JpeakError
from jpeak.model import Patient, parse_sex
from jpeak.review.desk import RefusedError, User
from jpeak.review.operations import Figures, Story, Table, UnconfirmedError
from jpeak.service.config.settings import Site
from jpeak.service.operator import actions, assigning, conflicts, pausing
from jpeak.service.page import overview
from jpeak.service.page.figures import figures
from jpeak.service.page.story import story
from jpeak.service.records.environment import Mode
from jpeak.service.state.database import State
from jpeak.service.state.queries.statistics import Choice


class ServiceOperations:
    def __init__(self, state: State, site: Site) -> None:
        self._state, self._site = state, site

    def overview(self) -> Sequence[Table]:
        with self._reading() as state:
            return overview.overview(state, self._site)

    def listed(self, name: str, offset: int, limit: int) -> Table | None:
        with self._reading() as state:
            return overview.listed(state, self._site, name, offset, limit)

    def search(self, text: str) -> Sequence[Table]:
        with self._reading() as state:
            return overview.found(state, self._site, text)

    def figures(self, since: date | None, until: date | None, mode: str) -> Figures | None:
        with self._reading() as state:
            return figures(state, self._site, Choice(since, until, Mode(mode) if mode else None))

    def story(self, ecg: int) -> Story | None:
        return story(self._state, self._site, ecg)

    def act(self, name: str, target: str, values: Mapping[str, str], user: User) -> str:
        try:
            return self._act(name, target, values, user.login)
        except RefusedError:
            raise
        except JpeakError as error:
            raise RefusedError(f"{error}.") from error

    def _reading(self) -> AbstractContextManager[State]:
        """A connection of its own, so that counting holds up no arriving ECG."""
        return State(self._state.folder)

    def _act(self, name: str, target: str, values: Mapping[str, str], by: str) -> str:
        state, site, reason = self._state, self._site, values.get("reason", "")
        match name.split("-"):
            case ["pause"]:
                _require(pausing.pause(state, site, target, by=by), f"{target} was paused already.")
                return f"Paused {target}."
            case ["resume"]:
                _require(pausing.resume(state, site, target, by=by), f"{target} was not paused.")
                return f"Resumed {target}."
            case ["retry", "destination"]:
                count = _require(actions.requeue(state, site, (), target, by=by)[0], "no message is parked.")
                return f"Queued {count} message(s) again."
            case ["retry" | "rebuild"]:
                counts = actions.requeue(state, site, [_number(target)], rebuild=name == "rebuild", by=by)
                _require(sum(counts), "nothing of this ECG is parked, held or quarantined.")
                return "Queued {} message(s) and {} ECG(s) again.".format(*counts)
            case ["dismiss", what]:
                _require(len(reason.strip()), "give a reason, for the audit trail.")
                count = actions.dismiss(state, site, what, [_number(target)], reason=reason, by=by)
                return (
                    f"Dismissed {_require(count, 'it is no longer on that list, or waits for a physician.')} item(s)."
                )
            case ["undo"]:
                count = actions.undo_dismissals(state, site, [_number(target)], by=by)
                return f"Put {_require(count, 'it was put back already, or has changed since.')} item(s) back."
            case ["accept"]:
                conflicts.accept(state, _number(target), reason, by=by)
                return f"ECG {target} is accepted."
            case ["resend"]:
                count = actions.resend(state, site, target, reason, by=by)
                return f"Queued {_require(count, 'it is queued already, or went to no destination.')} message(s) again."
            case ["reprocess"]:
                return f"Result {actions.reprocess(state, site, target, reason, by=by)} is being analysed again."
            case ["withdraw"]:
                return f"Result {actions.withdraw(state, site, target, reason, by=by)} is withdrawn."
            case ["assign"]:
                return f"ECG {self._assign(_number(target), values, by)} is assigned."
        raise RefusedError("there is no such action.")

    def _assign(self, number: int, values: Mapping[str, str], by: str) -> int:
        state, patient, seen = self._state, _patient(values), values.get("seen", "")
        actions.check_patient(self._site, patient)
        token = repr((patient.id, patient.issuer, patient.sex, str(patient.birth_date)))
        is_unconfirmed = values.get("confirmed") != token and seen == assigning.standing_of(state, number)
        if is_unconfirmed and (warning := assigning.mismatch(state, str(number), patient)):
            raise UnconfirmedError(f"{warning}. Check the ID. If it is right, tick the box and assign again.", token)
        return actions.assign(state, self._site, number, patient, values.get("reason", ""), seen=seen, by=by)


def _require(count: int, otherwise: str) -> int:
    """An action that did nothing is a refusal."""
    if not count:
        raise RefusedError(otherwise)
    return count


def _number(target: str) -> int:
    if not (target.isdecimal() and len(target) < 16):
        raise RefusedError("there is no such ECG.")
    return int(target)


def _patient(values: Mapping[str, str]) -> Patient:
    *texts, born, sex = (
        values.get(name, "").strip()
        for name in ("patient_id", "issuer", "family_name", "given_name", "birth_date", "sex")
    )
    if sex and parse_sex(sex) is None:
        raise RefusedError("write the sex as M or F.")
    try:
        birth_date = date.fromisoformat(born) if born else None
    except ValueError:
        raise RefusedError("write the birth date as YYYY-MM-DD.") from None
    patient_id, issuer, family_name, given_name = texts
    return Patient(patient_id, issuer, family_name, given_name, birth_date=birth_date, sex=parse_sex(sex))
