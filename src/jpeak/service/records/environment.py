"""What a result was made for. It keeps this for life, whatever the settings become."""

import re
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Self


class Mode(StrEnum):
    """Only a live result is ever sent."""

    LIVE = auto()
    SHADOW = auto()
    BACKFILL = auto()


@dataclass(frozen=True)
class Environment:
    mode: Mode = Mode.LIVE
    processing_id: str = "P"  # T or D while the site sends to test systems alone

    @property
    def tag(self) -> str:
        """For an input's file name, so that a replay after a restore finds its environment."""
        return "" if self == Environment() else f"~{self.mode}.{self.processing_id}"

    @classmethod
    def of_file(cls, name: str) -> Self:
        found = re.search(rf"~({'|'.join(Mode)})\.([PTD])", name)
        return cls(Mode(found[1]), found[2]) if found else cls()
