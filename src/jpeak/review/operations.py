"""What the operator's pages ask of the service. The service words the tables, and the pages lay them out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol

from jpeak.review.desk import RefusedError, User


class UnconfirmedError(RefusedError):
    """The action looks mistaken. It is done if the form comes again with `confirmed` set to this `token`."""

    def __init__(self, warning: str, token: str) -> None:
        super().__init__(warning)
        self.token = token


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    required: bool = False


@dataclass(frozen=True)
class Action:
    """A form for one of the operator's commands. `target` is what it acts on."""

    name: str
    target: str
    label: str
    effect: str = ""
    fields: Sequence[Field] = ()
    grave: bool = False  # it changes a patient's chart
    seen: str = ""  # what the page showed, so that the action is refused if that has changed


@dataclass(frozen=True)
class Chip:
    """A cell that stands out, in the style of `kind`."""

    kind: str
    text: str


@dataclass(frozen=True)
class Row:
    cells: Sequence[object]
    ecg: int | None = None  # the first cell links to this ECG
    alarm: bool = False
    actions: Sequence[Action] = ()  # without fields
    bar: float | None = None  # from 0 to 1, drawn beside the cells


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    note: str = ""  # under the rows, or in their place
    name: str = ""  # of a list that has pages of its own
    total: int = 0  # the rows of all its pages


@dataclass(frozen=True)
class Period:
    """One column of the plot of ECGs over time."""

    label: str
    ecgs: int
    alerts: int


@dataclass(frozen=True)
class Figures:
    """The site's statistics."""

    facts: Mapping[str, str]
    unit: str  # of a period: day, month or year
    periods: Sequence[Period]
    tables: Sequence[Table]


@dataclass(frozen=True)
class Story:
    """All that happened to one ECG."""

    facts: Mapping[str, str]
    tables: Sequence[Table]
    messages: Mapping[str, str]  # the text of each, by its title
    actions: Sequence[Action]


class Operations(Protocol):
    def overview(self) -> Sequence[Table]: ...

    def listed(self, name: str, offset: int, limit: int) -> Table | None:
        """One page of a list of the overview. None if there is no such list."""

    def search(self, text: str) -> Sequence[Table]: ...

    def figures(self, since: date | None, until: date | None, mode: str) -> Figures | None:
        """None if there is no ECG to count."""

    def story(self, ecg: int) -> Story | None: ...

    def act(self, name: str, target: str, values: Mapping[str, str], user: User) -> str:
        """Returns what was done, as a sentence. Raises RefusedError, also when there was nothing to do."""
