"""What the operator's pages ask of the service. The service words the tables, and the pages lay them out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from jpeak.review.desk import User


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


@dataclass(frozen=True)
class Row:
    cells: Sequence[object]
    ecg: int | None = None  # the first cell links to this ECG
    alarm: bool = False
    actions: Sequence[Action] = ()  # without fields


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    note: str = ""  # under the rows, or in their place


@dataclass(frozen=True)
class Story:
    """All that happened to one ECG."""

    facts: Mapping[str, str]
    tables: Sequence[Table]
    messages: Mapping[str, str]  # the text of each, by its title
    actions: Sequence[Action]


class Operations(Protocol):
    def overview(self) -> Sequence[Table]: ...

    def search(self, text: str) -> Table: ...

    def story(self, ecg: int) -> Story | None: ...

    def act(self, name: str, target: str, values: Mapping[str, str], user: User) -> str:
        """Returns what was done, as a sentence. Raises RefusedError."""
