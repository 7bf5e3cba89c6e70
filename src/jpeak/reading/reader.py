"""`read` and `read_each`: load a file, run its adapter, and check what comes back."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from jpeak.errors import ReadError
from jpeak.model import Ecg, Source
from jpeak.reading import strip
from jpeak.reading.loading import load, unpacked
from jpeak.reading.patient import check_lengths, plausible_patient, tidy_order
from jpeak.reading.registry import run_adapter
from jpeak.wire import hl7, hl7_batch
from jpeak.wire.input import Input, column_names

MAX_EMBEDDING = 2  # a file in a message, which an interface engine may wrap once more


def read(
    source: str | os.PathLike[str] | bytes,
    *,
    sampling_hz: float | None = None,
    unit: str | None = None,
    leads: Sequence[str] | None = None,
) -> Ecg:
    """Read one ECG.

    Parameters
    ----------
    source
        A path, or a file's bytes. The file may be compressed with gzip. For a WFDB record, the path of its .hea file.
    sampling_hz, unit
        Samples a second, and "uV", "mV" or "V", for a file that does not state its own.
    leads
        The name of each column of a table without a header. A column that is not one of the 12 leads is ignored.

    Returns
    -------
    Ecg

    Raises
    ------
    ReadError
        With the cause, in one line.

    Examples
    --------
    >>> import jpeak
    >>> jpeak.read("samples/ecgs/notch-inferior.dcm").duration_s
    10.0
    """
    return _read(*load(source), sampling_hz=sampling_hz, unit=unit, leads=column_names(leads))


def read_each(
    source: str | os.PathLike[str] | bytes,
    *,
    sampling_hz: float | None = None,
    unit: str | None = None,
    leads: Sequence[str] | None = None,
) -> Iterator[Ecg | ReadError]:
    """Read a file that may be an HL7 batch of several ECGs.

    Parameters
    ----------
    source, sampling_hz, unit, leads
        As for `read`.

    Returns
    -------
    iterator
        Each Ecg in turn. A ReadError is yielded, not raised, in place of one that cannot be read.

    Examples
    --------
    >>> import jpeak
    >>> [ecg.source.format for ecg in jpeak.read_each("samples/ecgs/slur-inferior.hl7")]
    ['hl7v2']
    """

    def attempt(data: bytes, path: Path | None = None) -> Ecg | ReadError:
        try:
            return _read(data, path, sampling_hz=sampling_hz, unit=unit, leads=names)
        except ReadError as error:
            return error

    try:
        names = column_names(leads)
        data, path = load(source)
        content = unpacked(data)
    except ReadError as error:
        yield error
        return
    if hl7.looks_like_hl7(content) and (messages := hl7_batch.messages_of(content)):
        yield from _read_batch(data, messages, attempt)
    else:
        yield attempt(data, path)


def _read_batch(
    data: bytes, messages: list[bytes], attempt: Callable[[bytes], Ecg | ReadError]
) -> Iterator[Ecg | ReadError]:
    groups = {numbers[0]: numbers for numbers in hl7_batch.by_patient(messages)}
    read_together: set[int] = set()
    for number, message in enumerate(messages):
        # A patient's messages may continue one recording, so they are read one by one only where that fails.
        if len(own := groups.get(number, [])) > 1:
            whole = attempt(data if len(own) == len(messages) else hl7_batch.joined(messages, own))
            if isinstance(whole, Ecg):
                read_together.update(own)
                yield whole
        if number not in read_together:
            yield attempt(message)


def _read(
    data: bytes,
    path: Path | None,
    *,
    sampling_hz: float | None,
    unit: str | None,
    leads: tuple[str, ...] | None,
    depth: int = 0,
) -> Ecg:
    content = unpacked(data)
    if not content or content.isspace():
        raise ReadError("the file is empty")
    if depth > MAX_EMBEDDING:
        raise ReadError(f"files are nested in each other deeper than the limit of {MAX_EMBEDDING}")
    embedded = partial(_read, path=None, sampling_hz=sampling_hz, unit=unit, leads=leads, depth=depth + 1)
    file = Input(content, embedded, path, sampling_hz, unit, leads=leads)
    name, ecg = run_adapter(file)
    uv = strip.checked(ecg.uv, ecg.sampling_hz, file.warn)
    if ecg.cart.median is not None:
        strip.check_amplitude(ecg.cart.median.uv)
    check_lengths(ecg)
    patient, order = plausible_patient(ecg, file), tidy_order(ecg.order, file)
    digest = hashlib.sha256(data)
    for companion in file.companions.values():
        digest.update(companion)
    return replace(
        ecg,
        uv=uv,
        patient=patient,
        order=order,
        source=Source(name, digest.hexdigest()),
        warnings=tuple(dict.fromkeys([*ecg.warnings, *file.warnings])),
        flags={**ecg.flags, **file.flags},
    )
