"""The unsaved drafts of a study, in a hidden file beside its labels."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from jpeak.files import write_atomically
from jpeak.review.desk import RefusedError
from jpeak.review.draft import Draft


@dataclass(frozen=True)
class _Content:
    version: Literal[1] = 1
    drafts: dict[str, dict[str, Draft]] = field(default_factory=dict)  # by owner, then by the ECG's key


_FORMAT = TypeAdapter(_Content)


class DraftsFile:
    """A blind reader is not offered a draft that they began with jpeak's result in view, nor the reverse."""

    def __init__(self, labels: Path, blind: bool) -> None:
        self._path = labels.with_name(f".{labels.name}.drafts.json")
        self._mode = "blind" if blind else "open"

    def of(self, login: str) -> dict[str, Draft]:
        return self._read().get(f"{self._mode}/{login}", {})

    def put(self, login: str, key: str, draft: Draft | None) -> None:
        """Call it while the labels are locked. Raises OSError."""
        drafts = self._read()
        own = drafts.setdefault(f"{self._mode}/{login}", {})
        if own.pop(key, None) == draft:
            return
        if draft:
            own[key] = draft
        if drafts := {owner: kept for owner, kept in drafts.items() if kept}:
            write_atomically(self._path, _FORMAT.dump_json(_Content(1, drafts)), durable=True)
        else:
            self._path.unlink()

    def _read(self) -> dict[str, dict[str, Draft]]:
        try:
            return _FORMAT.validate_json(self._path.read_bytes()).drafts
        except FileNotFoundError:
            return {}
        except (OSError, ValidationError) as error:
            raise RefusedError(f"The drafts in {self._path} cannot be read. Move that file away to go on.") from error
