"""How a template says which keys and values it takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Table = dict[str, Any]
Schema = Mapping[str, Any]  # each key's type, or the Schema of its table; a site's file may leave out any key


@dataclass(frozen=True)
class Rule:
    """In `Annotated[type, Rule(check)]`, `check` returns the value to keep, or raises ValueError("must ...")."""

    check: Callable[[Any], object]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import AfterValidator

        return AfterValidator(self.check).__get_pydantic_core_schema__(source, handler)
