"""The operator's commands, for the operator's page."""

from collections.abc import Mapping, Sequence
from datetime import date

from jpeak.errors import JpeakError
from jpeak.model import Patient, parse_sex
from jpeak.review.desk import RefusedError, User
from jpeak.review.operations import Story, Table
from jpeak.service.config.settings import Site
from jpeak.service.operator import actions, pausing
from jpeak.service.page import overview
from jpeak.service.page.story import story
from jpeak.service.state.database import State


class ServiceOperations:
    def __init__(self, state: State, site: Site) -> None:
        self._state, self._site = state, site

    def overview(self) -> Sequence[Table]:
        with State(self._state.folder) as state:  # a connection of its own, so that counting holds up no arriving ECG
            return overview.overview(state, self._site)

    def search(self, text: str) -> Table:
        return overview.found(self._state, text)

    def story(self, ecg: int) -> Story | None:
        return story(self._state, ecg)

    def act(self, name: str, target: str, values: Mapping[str, str], user: User) -> str:
        try:
            return self._act(name, target, values, user.login)
        except JpeakError as error:
            raise RefusedError(f"{error}.") from error

    def _act(self, name: str, target: str, values: Mapping[str, str], by: str) -> str:
        state, site, reason = self._state, self._site, values.get("reason", "")
        match name.split("-"):
            case ["pause"]:
                pausing.pause(state, site, target, by=by)
                return f"Paused {target}."
            case ["resume"]:
                pausing.resume(state, site, target, by=by)
                return f"Resumed {target}."
            case ["retry", "destination"]:
                return f"Queued {actions.requeue(state, site, (), target, by=by)[0]} message(s) again."
            case ["retry" | "rebuild"]:
                counts = actions.requeue(state, site, [_number(target)], rebuild=name == "rebuild", by=by)
                return "Queued {} message(s) and {} ECG(s) again.".format(*counts)
            case ["dismiss", what]:
                return f"Dismissed {actions.dismiss(state, site, what, [_number(target)], by=by)} item(s)."
            case ["resend"]:
                return f"Queued {actions.resend(state, site, target, reason, by=by)} message(s) again."
            case ["reprocess"]:
                return f"Result {actions.reprocess(state, site, target, reason, by=by)} is being analysed again."
            case ["withdraw"]:
                return f"Result {actions.withdraw(state, site, target, reason, by=by)} is withdrawn."
            case ["assign"]:
                return (
                    f"ECG {actions.assign(state, site, _number(target), _patient(values), reason, by=by)} is assigned."
                )
        raise RefusedError("there is no such action")


def _number(target: str) -> int:
    if not (target.isdecimal() and len(target) < 16):
        raise RefusedError("there is no such ECG")
    return int(target)


def _patient(values: Mapping[str, str]) -> Patient:
    *texts, born, sex = (
        values.get(name, "").strip()
        for name in ("patient_id", "issuer", "family_name", "given_name", "birth_date", "sex")
    )
    if sex and parse_sex(sex) is None:
        raise RefusedError("write the sex as M or F")
    try:
        birth_date = date.fromisoformat(born) if born else None
    except ValueError:
        raise RefusedError("write the birth date as YYYY-MM-DD") from None
    patient_id, issuer, family_name, given_name = texts
    return Patient(patient_id, issuer, family_name, given_name, birth_date=birth_date, sex=parse_sex(sex))
