"""What lets a job that an earlier release began go on under this one."""

from collections.abc import Mapping, Sequence
from typing import Any

from jpeak.criteria import Criteria, builtin_names
from jpeak.tables.screen_columns import MANUAL_REVIEW

_FIRST_BUILTIN_SETS = {"consensus", *(f"moilanen-{number}" for number in range(1, 7)), "glasgow"}
# A site's set that does not give these inherited the first value under the first release, and now the second.
_CHANGED_DEFAULTS = {"min_slur_angle_deg": (10, 0)}
_ADDED_SETTINGS = {"medians": False, "metadata": None}  # as they were before they could be chosen


def changed_settings(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The settings that the user has changed. Columns and fields that a release has added are no change."""

    def same(name: str, value: Any) -> bool:
        if name == "columns":
            return bool(now[name][: len(value)] == value)
        if name == "criteria":
            return len(value) == len(now[name]) and all(map(_same_set, value, now[name]))
        return bool(now.get(name) == value)

    return [name for name, value in {**_ADDED_SETTINGS, **earlier}.items() if name in now and not same(name, value)]


def _same_set(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    if earlier["name"] in builtin_names():  # its values belong to the release
        return bool(earlier["name"] == now["name"])
    defaults = _CHANGED_DEFAULTS if now.keys() - earlier.keys() else {}
    return all(now[key] == old or defaults.get(key) == (old, now[key]) for key, old in earlier.items() if key in now)


def sets_to_continue(asked: Sequence[Criteria], earlier: Mapping[str, Any] | None) -> tuple[Criteria, ...]:
    """A job begun with `--criteria all` keeps the sets that `all` meant then."""
    begun = {one["name"] for one in earlier["criteria"]} if earlier else set()
    if not begun >= _FIRST_BUILTIN_SETS:
        return tuple(asked)
    return tuple(one for one in asked if one.name in begun or one.name not in builtin_names())


def as_written(entry: Mapping[str, Any], own_columns: int, all_columns: int) -> dict[str, Any]:
    """An entry as the tables have it: a blank in each column that was added since, and then the carried cells."""
    carried = entry.get("carried") or [[]] * len(entry["rows"])
    pairs = zip(entry["rows"], carried, strict=True)
    rows = (_padded(_padded(row, own_columns) + cells, all_columns) for row, cells in pairs)
    return {**entry, "rows": list(rows), "review": [_padded(row, len(MANUAL_REVIEW)) for row in entry["review"]]}


def _padded(row: list[Any], width: int) -> list[Any]:
    return row + [None] * (width - len(row))
