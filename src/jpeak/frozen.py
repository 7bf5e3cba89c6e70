"""Makes a frozen dataclass immutable all the way down: its mappings, lists and arrays too."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np


class FrozenDict(dict[Any, Any]):
    """A dict that refuses changes. Unlike `MappingProxyType` it can be pickled, and `json` and pandas accept it."""

    __slots__ = ()

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("this mapping is read-only; dict(mapping) makes a copy that can be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return FrozenDict, (dict(self),)


_IMMUTABLE = frozenset({type(None), bool, int, float, str, FrozenDict})  # most values; checked first, for speed


class Frozen:
    """Base of a frozen dataclass. Mutable values are replaced by immutable copies, also after unpickling."""

    def __post_init__(self) -> None:
        values = vars(self)
        for name, value in values.items():
            if type(value) not in _IMMUTABLE:
                values[name] = freeze(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def freeze(value: Any) -> Any:
    """The value, or an immutable copy of it. What is immutable already is shared, so `replace` copies no samples."""
    kind = type(value)
    if kind is tuple or kind is list:
        return tuple(value if _IMMUTABLE.issuperset(map(type, value)) else map(freeze, value))
    if kind in _IMMUTABLE or hasattr(kind, "__dataclass_fields__"):
        return value
    if isinstance(value, np.ndarray):
        if value.flags.writeable or not value.flags.owndata:
            value = value.copy()
            value.flags.writeable = False
        return value
    if kind is dict or isinstance(value, Mapping):
        return FrozenDict(zip(value, map(freeze, value.values()), strict=True))
    return value
