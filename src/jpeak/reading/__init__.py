"""Read an ECG file of any supported format. The adapter is chosen by content, never by file name."""

from jpeak.reading.reader import read, read_each
from jpeak.reading.registry import ENTRY_POINT_GROUP, Adapter
from jpeak.wire.input import MAX_FILE_BYTES, Input

__all__ = ["ENTRY_POINT_GROUP", "MAX_FILE_BYTES", "Adapter", "Input", "read", "read_each"]
