"""How each of many files is read and analysed. It travels to the workers."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from jpeak.criteria import Criteria, builtin_names, load_criteria
from jpeak.errors import ConfigError
from jpeak.model import Ecg
from jpeak.result import Result


@dataclass(frozen=True)
class Analysis:
    criteria: tuple[Criteria, ...]
    median: Literal["jpeak", "cart"] = "jpeak"
    detector: Literal["multilead", "ozel"] = "multilead"
    mains: Literal["auto", "off"] = "auto"
    sampling_hz: float | None = None  # for tables that state none
    unit: str | None = None
    leads: tuple[str, ...] | None = None  # for tables without a header

    def run(self, ecg: Ecg) -> list[Result]:
        """The ECG's result under each criteria set."""
        from jpeak.analysis.pipeline import analyze_each  # only workers load the analysis

        return analyze_each(ecg, self.criteria, median=self.median, detector=self.detector, mains=self.mains)


def criteria_sets(requests: Iterable[str]) -> tuple[Criteria, ...]:
    """The sets for names, comma-separated names, `all`, or paths of TOML files; each once."""
    sets: dict[str, Criteria] = {}
    for request in requests:
        for part in [request] if Path(request).is_file() else map(str.strip, request.split(",")):
            for criteria in map(load_criteria, builtin_names() if part == "all" else [part]):
                if sets.setdefault(criteria.name, criteria) != criteria:
                    raise ConfigError(f"two different criteria sets are named {criteria.name}; rename one")
    return tuple(sets.values())
