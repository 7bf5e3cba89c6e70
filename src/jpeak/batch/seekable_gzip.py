"""Random access into a gzip file.

`gzip.GzipFile` starts again from the first byte at each backward seek, so reading a large .tar.gz in any order but
its own takes quadratic time. This keeps copies of the decompressor along the way, and resumes from the nearest.
"""

import io
import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

INPUT_BLOCK_BYTES = 2**14
OUTPUT_BLOCK_BYTES = 2**18
FIRST_SPACING_BYTES = 2**20  # between checkpoints; about 4 ms to decompress
MAX_CHECKPOINTS = 512  # of about 50 kB each; past that, the spacing doubles
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


@dataclass(frozen=True)
class _Point:
    unpacked: int  # offsets
    packed: int
    inflater: Any = None  # None at the start of a gzip member

    def copy(self) -> "_Point":
        return replace(self, inflater=self.inflater and self.inflater.copy())


class SeekableGzip(io.RawIOBase):
    """The unpacked bytes of an open gzip file. Raises EOFError where it is cut off, and zlib.error where damaged."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._next = _Point(0, 0)
        self._checkpoints = [self._next]
        self._spacing = FIRST_SPACING_BYTES
        self._block = b""  # ends at self._next
        self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        assert whence == io.SEEK_SET
        self._position = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        nearest = self._checkpoints[bisect_right(self._checkpoints, self._position, key=lambda at: at.unpacked) - 1]
        if self._position < self._next.unpacked - len(self._block) or nearest.unpacked > self._next.unpacked:
            self._next, self._block = nearest.copy(), b""
        parts = []
        while size and (self._position < self._next.unpacked or self._advance()):
            start = self._position - self._next.unpacked + len(self._block)
            parts.append(part := self._block[start : start + size] if size > 0 else self._block[start:])
            self._position += len(part)
            size -= len(part)
        return b"".join(parts)

    def _advance(self) -> bool:
        """Unpack the next block; False at the end of the file."""
        at = self._next
        self._file.seek(at.packed)
        packed = self._file.read(INPUT_BLOCK_BYTES)
        if at.inflater is None and not packed.strip(b"\0"):
            return False
        inflater = at.inflater or zlib.decompressobj(_GZIP_WINDOW)
        block = inflater.decompress(packed, OUTPUT_BLOCK_BYTES)
        if not packed and not block:
            raise EOFError("unexpected end of data")
        used = len(packed) - len(inflater.unused_data if inflater.eof else inflater.unconsumed_tail)
        self._block = block
        self._next = _Point(at.unpacked + len(block), at.packed + used, None if inflater.eof else inflater)
        if self._next.unpacked >= self._checkpoints[-1].unpacked + self._spacing:
            self._checkpoints.append(self._next.copy())
        if len(self._checkpoints) > MAX_CHECKPOINTS:
            self._checkpoints, self._spacing = self._checkpoints[::2], 2 * self._spacing
        return True
