"""The limits past which a table is refused, before the time or the memory is spent."""

from pathlib import Path

from jpeak.errors import ConfigError

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 16_384  # as in Excel
# Of a table that is held in memory: follow-up, metadata or labels. Two million patients with a dozen columns fit.
MAX_HELD_BYTES = 200 << 20
MAX_HELD_CELLS = 25_000_000


def too_large(path: Path, limit: str) -> ConfigError:
    return ConfigError(f"{path.name} is too large: over the limit of {limit}; keep only the rows and columns you need")
