"""Philips XLI compression: LZW over the bytes of second differences, one chunk a lead."""

import struct

import numpy as np
from numpy.typing import NDArray

from jpeak.errors import ReadError
from jpeak.wire.input import MAX_SAMPLES_PER_LEAD, check_length

Counts = NDArray[np.int64]

_HEADER = struct.Struct("<ihh")  # payload length, always 1, first prediction error
_CODE_BITS = 10
_END_CODE = 1023  # also the size at which the table freezes
_ERROR_BIAS = 64
_LITERALS = [bytes([byte]) for byte in range(256)]
_BIT_VALUES = 1 << np.arange(_CODE_BITS - 1, -1, -1, dtype=np.uint16)


def decode(data: bytes, leads: int) -> list[Counts]:
    """The first `leads` chunks. The spare ones after them can hold anything."""
    rows: list[Counts] = []
    at = 0
    while len(rows) < leads:
        length, _, seed = _HEADER.unpack_from(data, at) if at + _HEADER.size <= len(data) else (len(data), 0, 0)
        at += _HEADER.size
        if length <= 0:
            raise ReadError(f"the XLI data is damaged: lead {len(rows) + 1} has no samples")
        if at + length > len(data):
            raise ReadError(f"the XLI data is cut off: it holds {len(rows)} of {leads} leads")
        rows.append(_integrate(_expand(data[at : at + length]), seed))
        at += length
    return rows


def restore_limb_leads(rows: list[Counts]) -> list[Counts]:
    """III, aVR, aVL and aVF from their residuals, with the encoder's floor division."""
    i, ii = rows[:2]
    iii = ii - i - rows[2]
    return [i, ii, iii, -((i + ii) // 2) - rows[3], (i - iii) // 2 - rows[4], (ii + iii) // 2 - rows[5], *rows[6:]]


def _expand(payload: bytes) -> bytes:
    check_length(len(payload) * 8 // _CODE_BITS // 2 - 1)  # each code gives a byte at least
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    codes = bits[: len(bits) - len(bits) % _CODE_BITS].reshape(-1, _CODE_BITS) @ _BIT_VALUES
    if (ends := np.flatnonzero(codes == _END_CODE)).size:
        codes = codes[: ends[0]]
    # The n-th code can name at most the entry that it completes.
    if len(codes) == 0 or (codes > 255 + np.arange(len(codes))).any():
        raise ReadError("the XLI data is damaged: a code names no table entry")
    sequence: list[int] = codes.tolist()
    table = _LITERALS.copy()
    previous = table[sequence[0]]
    for code in sequence[1 : 1 + _END_CODE - len(table)]:
        entry = table[code] if code < len(table) else previous + previous[:1]
        table.append(previous + entry[:1])
        previous = entry
    # Entries never change, so the finished table decodes every code.
    if len(sequence) * max(map(len, table)) > 2 * MAX_SAMPLES_PER_LEAD:
        check_length(int(np.array([len(entry) for entry in table])[codes].sum()) // 2)
    return b"".join(map(table.__getitem__, sequence))


def _integrate(planes: bytes, seed: int) -> Counts:
    """Samples from all the high bytes followed by all the low bytes of their prediction errors."""
    planes += b"\0" * (len(planes) % 2)
    high, low = np.frombuffer(planes, np.uint8).reshape(2, -1)
    if len(high) < 3:
        raise ReadError("the XLI data is damaged: a lead has under three samples")
    words = (high.astype(np.uint16) << 8 | low).view(np.int16).astype(np.int64)
    curvature = np.concatenate([[words[0], words[1] - 2 * words[0], -seed], _ERROR_BIAS - words[2:-1]])
    samples = curvature.cumsum().cumsum()
    wrapped = samples.astype(np.int16)
    # A step of over half the range wraps in the encoder's 16 bits. Damage also runs out of range, but
    # then does not come back to the zeros that end a recording.
    if (wrapped != samples).any() and wrapped[-3:].any():
        raise ReadError("the XLI data is damaged: a lead runs out of its 16-bit range")
    return wrapped.astype(np.int64)
