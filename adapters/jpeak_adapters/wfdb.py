"""WFDB records, read by the path of the header.

Plain 16-bit signal files, which the public 12-lead databases use, are read directly: the wfdb package
takes several times as long over the header alone. It reads every other storage format.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Signal
from jpeak.wire.input import HEAD_BYTES, Input, check_length
from jpeak_adapters._parts.dates import recording_time, timestamp
from jpeak_adapters._parts.details import labelled_details, warn_of_other_ids
from jpeak_adapters._parts.fields import number
from jpeak_adapters._parts.lead_off import leads_said_off, without_leads_off
from jpeak_adapters._parts.leads import Group, add_counts, lead_of, stated_rate, uv_per_count

MAX_SIGNALS = 64  # a 12-lead record has 12 to 18

_RECORD = re.compile(
    r"(?:[ \t\r]*+(?:#[^\n]*+)?\n)*+[ \t]*(?P<name>(?:[A-Z]:\\)?[\w./\\~-]++)[ \t]+(?P<signals>\d{1,6})"
    r"(?:[ \t]+(?P<hz>[\d.]+)\S*(?:[ \t]+(?P<length>\d{1,15})(?P<start>[ \t][^\n]*)?)?)?[ \t\r]*\n"
    r"(?=(?:[ \t\r]*+(?:#[^\n]*+)?\n)*+[ \t]*(?=\S*[a-df-zA-DF-Z_~])\S++[ \t]+\d)"  # a file name, not a number
)
_PLAIN_16 = re.compile(r"16(?:x1)?(?::0)?(?:\+(\d{1,9}))?")
_GAIN = re.compile(r"([^(/]*)(?:\((-?\d+)\))?(?:/(.*))?")
_DAY_FIRST = re.compile(r"\b(\d\d?)/(0?\d|1[0-2])/(\d{4})\b")  # as the header format lays down


@dataclass(frozen=True)
class _Signal:
    """One signal line of the header."""

    file_name: str
    storage: str
    gain: str
    adc_zero: str
    checksum: str
    lead: str | None


def recognises(file: Input) -> bool:
    record = _record(file)
    # Titles such as "mrn 7" and "age 9" have the same shape, but no rate and no file name.
    return record is not None and bool(
        record["hz"] or re.match(r"\S+\.[a-z]", _lines(record.string[record.end() :])[0])
    )


def read(file: Input) -> Ecg:
    record = _record(file)
    if record is None or file.path is None:
        raise ReadError("a WFDB header names its signal files, so it must be read by its path")
    # In folder/7 the number is the record's name, and its signal file has it too. Otherwise it counts segments.
    segments = re.search(r"/(\d+)$", record["name"])
    if segments and not re.match(rf"(?:\S*/)?{segments[1]}\.", _lines(record.string[record.end() :])[0]):
        raise ReadError("multi-segment WFDB records are not supported")
    sampling_hz = stated_rate(number(record["hz"]))
    length = int(record["length"] or 0)
    check_length(length)
    signals = _signals(record.string[record.end() :], int(record["signals"]))
    stored = {signal.file_name: file.read_companion(signal.file_name) for signal in signals if signal.lead}
    if all(_PLAIN_16.fullmatch(signal.storage) for signal in signals if signal.lead):
        rows = _plain_counts(stored, signals, length, file)
    else:
        rows = _package_counts(stored, signals, length)
    strip = Group({}, sampling_hz, scales={})
    for index, counts in rows.items():
        add_counts(strip, signals[index].lead or "", counts, *_calibration(signals[index]))
    uv = strip.rows()
    uv.flags.writeable = False  # so that the Ecg need not copy it
    header = file.head if file.head.isascii() else file.text()[:HEAD_BYTES]
    comments = [line for line in map(str.strip, header.splitlines()) if line.startswith("#")]
    details = labelled_details(comments, file)
    warn_of_other_ids(details, comments, file)
    return Ecg(
        without_leads_off(uv, leads_said_off(comments), file),
        sampling_hz,
        patient=details.patient,
        order=details.order,
        acquisition=Acquisition(time=_start(record["start"] or "", file) or details.time),
    )


def _record(file: Input) -> re.Match[str] | None:
    """The record line, whichever way the lines end."""
    return _RECORD.match(file.head if "\n" in file.head else file.head.replace("\r", "\n"))


def _start(text: str, file: Input) -> datetime | None:
    """The base time and date. A time of day alone dates nothing."""
    if re.fullmatch(r"[\d:.]{0,12}|\S+\s+0+/0+/0+", text := text.strip()) and not timestamp(text):
        return None
    return recording_time(_DAY_FIRST.sub(r"\3-\2-\1", text), file)


def _lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")] or [""]


def _signals(text: str, count: int) -> list[_Signal]:
    if count > MAX_SIGNALS:
        raise ReadError(f"the record is over the limit of {MAX_SIGNALS} signals")
    lines = _lines(text)
    if len(lines) < count:
        raise ReadError(f"the header is cut off: it describes {len(lines)} of {count} signals")
    signals = []
    for line in lines[:count]:
        name, storage, gain, _, zero, _, checksum, _, label = (line.split(maxsplit=8) + [""] * 8)[:9]
        signals.append(_Signal(name, storage, gain, zero, checksum, lead_of(label)))
    if not any(signal.lead for signal in signals):
        raise ReadError("no waveform: the record holds none of the 12 ECG leads")
    return signals


def _plain_counts(stored: dict[str, bytes], signals: list[_Signal], length: int, file: Input) -> dict[int, np.ndarray]:
    rows = {}
    for name, content in stored.items():
        members = [index for index, signal in enumerate(signals) if signal.file_name == name]
        storage = [_PLAIN_16.fullmatch(signals[index].storage) for index in members]
        if storage[0] is None or not all(storage):
            raise ReadError("the signals of one WFDB file differ in storage format")
        data = memoryview(content)[int(storage[0][1] or 0) :]
        held = len(data) // (2 * len(members))
        if held < length:
            raise ReadError(f"the signal file is cut off: it holds {held} of {length} samples")
        check_length(length or held)
        block = np.frombuffer(data, "<i2", (length or held) * len(members)).reshape(-1, len(members)).T.copy()
        totals = block.sum(axis=1, dtype=np.int16).tolist()
        for index, total, counts in zip(members, totals, block, strict=True):
            if signals[index].lead:
                rows[index] = counts
                # Converters often leave the checksum stale or 0, so a mismatch does not prove damage.
                if (stated := number(signals[index].checksum)) and (stated - total) % 2**16:
                    file.warn("the samples do not match the checksums in the WFDB header", "questionable_data")
    return rows


def _package_counts(stored: dict[str, bytes], signals: list[_Signal], length: int) -> dict[int, Signal]:
    """The package opens whatever paths a header names, so it is given a copy of the record under plain names."""
    try:
        import wfdb
    except ImportError as error:
        raise ReadError("this WFDB storage format needs the wfdb package: pip install 'jpeak[research]'") from error
    wanted = [index for index, signal in enumerate(signals) if signal.lead]
    if any(re.search(r"x(?!1\b)", signals[index].storage) for index in wanted):
        raise ReadError("WFDB leads with several samples a frame are not supported")
    names = {name: f"signals{at}.dat" for at, name in enumerate(dict.fromkeys(one.file_name for one in signals))}
    lines = [f"record {len(signals)} 500 {length or ''}", *(f"{names[one.file_name]} {one.storage}" for one in signals)]
    try:
        with TemporaryDirectory() as folder:
            Path(folder, "record.hea").write_text("\n".join([*lines, ""]), encoding="utf-8")
            for name, content in stored.items():
                Path(folder, names[name]).write_bytes(content)
            record = wfdb.rdrecord(str(Path(folder, "record")), channels=wanted, physical=False)
        missing = np.isnan(record.dac())
    except Exception as error:  # the package raises plain Exception
        raise ReadError("the WFDB signal file is cut off, damaged or in an unknown storage format") from error
    return dict(zip(wanted, np.where(missing, np.nan, record.d_signal).T, strict=True))


def _calibration(signal: _Signal) -> tuple[float, float]:
    """Microvolts a count, and the count of zero.

    A gain of 0 means uncalibrated, and is refused. A gain without a unit is per millivolt by definition.
    """
    match = _GAIN.fullmatch(signal.gain)
    gain, baseline, unit = match.groups() if match else ("", None, None)
    counts_per_unit = number(gain)
    scale_uv = uv_per_count(counts_per_unit and 1 / counts_per_unit, unit or "mV", signal.lead or "")
    return scale_uv, number(baseline or signal.adc_zero) or 0.0
