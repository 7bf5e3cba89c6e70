"""A `Result` and its ECG as the bytes that the state holds.

The bytes are a format version, then a zlib stream of JSON, a zero byte and the samples of each array. The JSON has
every field of the dataclasses, so a new field needs no change here, and takes its default in what was stored earlier.
Every array is a signal in microvolts, and is rounded to whole ones. Other numbers are kept exactly.
"""

import json
import math
import zlib
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from jpeak.errors import JpeakError
from jpeak.model import Ecg, Patient, Signal
from jpeak.result import Evidence, Result
from jpeak.service.records.arrivals import Analysed
from jpeak.service.records.envelope import Envelope
from jpeak.service.state.codec import plain, validated

T = TypeVar("T")

FORMAT = b"\x01"
_ARRAY = "$array"


@dataclass(frozen=True)
class _Strip:
    ecg: Ecg
    cleaned_uv: Signal | None


def split(ecg: Ecg, result: Result) -> Analysed:
    """An analysis as it is stored, so that its first report is drawn from the same numbers as every later one."""
    strip = _Strip(Envelope(Patient()).around(ecg), result.evidence.strip_uv)
    return Analysed(unpack(Result, pack(_lasting(result))), pack(strip))


def for_history(result: Result) -> Analysed:
    """Packed in the worker, since one process files a whole archive. It is not compared as it is filed."""
    return Analysed(replace(result, evidence=Evidence()), packed=pack(_lasting(result)))


def _lasting(result: Result) -> Result:
    """What is kept of an analysis after retention."""
    return replace(result, evidence=replace(result.evidence, strip_uv=None))


def joined(result: Result, strip: bytes) -> tuple[Ecg, Result]:
    """The reverse of `split`. The ECG has an empty envelope."""
    found = unpack(_Strip, strip)
    return found.ecg, replace(result, evidence=replace(result.evidence, strip_uv=found.cleaned_uv))


def pack(value: object) -> bytes:
    samples = bytearray()

    def as_json(part: object) -> object:
        if isinstance(part, np.ndarray):
            start, (width, data) = len(samples), _to_bytes(part)
            samples.extend(data)
            return {_ARRAY: [start, width, part.shape]}
        return part.item() if isinstance(part, np.generic) else plain(part)

    text = json.dumps(value, default=as_json, check_circular=False, separators=(",", ":"))
    packer = zlib.compressobj(4)
    # The flush gives the text and the samples each their own code table.
    head = packer.compress(text.encode() + b"\0") + packer.flush(zlib.Z_FULL_FLUSH)
    return FORMAT + head + packer.compress(samples) + packer.flush()


def unpack(kind: type[T], data: bytes) -> T:
    if data[:1] != FORMAT:
        raise JpeakError("the stored analysis is from a newer jpeak, or is damaged")
    text, _, samples = zlib.decompress(data[1:]).partition(b"\0")

    def with_arrays(values: dict[str, Any]) -> object:
        return _from_bytes(samples, *values[_ARRAY]) if _ARRAY in values else values

    return validated(kind, json.loads(text, object_hook=with_arrays))


def _to_bytes(uv: Signal) -> tuple[int, bytes]:
    """The bytes that a sample needs, and the data: each byte of the steps between samples in turn, then the gaps."""
    missing = ~np.isfinite(uv).ravel()
    whole = np.where(missing, 0, uv.ravel()).round()
    steps = np.diff(whole, prepend=0.0).astype(np.int64)
    folded = ((steps << 1) ^ (steps >> 63)).astype("<u8")  # the sign is the lowest bit, so small steps stay small
    width = math.ceil(int(folded.max(initial=0)).bit_length() / 8)
    return width, folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes() + np.packbits(missing).tobytes()


def _from_bytes(data: bytes, start: int, width: int, shape: list[int]) -> Signal:
    size = math.prod(shape)
    stored = np.frombuffer(data, np.uint8)[start : start + size * width + math.ceil(size / 8)]
    wide = np.zeros((size, 8), np.uint8)
    wide[:, :width] = stored[: size * width].reshape(width, size).T
    folded = wide.view("<i8").ravel()
    uv = np.cumsum((folded >> 1) ^ -(folded & 1)).astype(np.float64)
    uv[np.unpackbits(stored[size * width :], count=size).astype(bool)] = np.nan
    return uv.reshape(shape)
