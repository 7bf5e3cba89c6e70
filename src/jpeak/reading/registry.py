"""Find the installed adapters, and let the one that recognises a file read it."""

from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Protocol

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.reading.refusal import unrecognised
from jpeak.wire.input import Input

ENTRY_POINT_GROUP = "jpeak.adapters"


class Adapter(Protocol):
    """What a module registered under `jpeak.adapters` provides."""

    def recognises(self, file: Input) -> bool:
        """Whether the file is in this format, judged quickly from its first bytes."""

    def read(self, file: Input) -> Ecg:
        """The ECG in the file, or ReadError with the cause."""


def run_adapter(file: Input) -> tuple[str, Ecg]:
    """The name of the adapter, and what it read."""
    broken: list[str] = []
    failure: tuple[str, Exception] | None = None
    for name, adapter in _recognising(file, broken):
        try:
            with np.errstate(all="ignore"):  # absurd numbers end as infinite samples, which Ecg refuses by name
                ecg = adapter.read(file)
            if not isinstance(ecg, Ecg):
                raise TypeError("an adapter must return an Ecg")
        except ReadError:
            raise
        except Exception as error:
            failure = failure or (name, error)
            file.warnings.clear()
            file.flags.clear()
            file.companions.clear()
        else:
            return name, ecg
    if failure:
        # Only the type is named: the text of a stray error can quote the file.
        name, cause = failure
        raise ReadError(f"damaged file: the {name} adapter could not read it ({type(cause).__name__})") from cause
    raise ReadError(unrecognised(file) + "".join(f"; the {name} adapter is broken" for name in broken))


def _recognising(file: Input, broken: list[str]) -> Iterator[tuple[str, Adapter]]:
    for point in _entry_points():
        adapter = _adapter(point.value)
        try:
            if adapter is None:
                broken.append(point.name)
            elif adapter.recognises(file):
                yield point.name, adapter
        except Exception:
            broken.append(point.name)


@cache
def _entry_points() -> tuple[EntryPoint, ...]:
    """Our own adapters, then a site's, then the table adapter, which would claim many text formats."""

    def rank(point: EntryPoint) -> tuple[bool, bool, str]:
        return point.value == "jpeak_adapters.table", not point.value.startswith("jpeak_adapters."), point.name

    return tuple(sorted(entry_points(group=ENTRY_POINT_GROUP), key=rank))


@cache
def _adapter(target: str) -> Adapter | None:
    try:
        adapter: Adapter = EntryPoint("", target, ENTRY_POINT_GROUP).load()
    except (Exception, SystemExit):
        return None
    return adapter
