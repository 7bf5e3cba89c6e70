"""The default Huffman code of SCP-ECG.

`0` is zero. One to eight ones, a zero and a sign bit are that many counts. Nine ones and a zero
precede an 8-bit value, and ten ones a 16-bit value.
"""

import numpy as np
from numpy.typing import NDArray

_PREFIX_BITS = 10
_ONES = np.array([len(f"{prefix:010b}".partition("0")[0]) for prefix in range(2**_PREFIX_BITS)], dtype=np.int64)
_CODE_BITS = np.array([1, *range(3, 11), 18, 26], dtype=np.uint8)  # by the number of leading ones
_WINDOW_BITS = 40  # five bytes hold the longest code at any bit offset


def decode(data: bytes, most: int) -> NDArray[np.int64]:
    """Up to `most` values. A code that the data ends in the middle of is left out."""
    padded = np.frombuffer(data + bytes(4), np.uint8).astype(np.int64)
    windows = sum(padded[skip : skip + len(data)] << (32 - 8 * skip) for skip in range(5))
    # The 26 bits that start at every bit position, so that only the hop from code to code is a Python loop.
    ahead = (np.asarray(windows)[:, None] >> (_WINDOW_BITS - 26 - np.arange(8))).ravel() & (2**26 - 1)
    ones = _ONES[ahead >> 16]
    hops = _CODE_BITS[ones].tobytes()
    starts: list[int] = []
    at = 0
    while at < len(hops) and len(starts) < most:
        starts.append(at)
        at += hops[at]
    if at > len(hops):
        starts.pop()
    codes, ones = ahead[starts], ones[starts]
    small = np.where(codes >> (24 - ones) & 1, -ones, ones)
    values: NDArray[np.int64] = np.select(
        [ones == 9, ones == 10], [(codes >> 8).astype(np.int8), codes.astype(np.int16)], small
    )
    return values
