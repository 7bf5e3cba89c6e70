"""MFER (ISO 22077), as Nihon Kohden, Fukuda and Suzuken carts write it."""

import re
from itertools import islice

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import DAYS_PER_YEAR, Acquisition, Cart, Ecg, Filters, Patient, Sex, Signal
from jpeak.wire.input import Input, check_length
from jpeak_adapters._parts.dates import RECORDING_DATE, at_time, stored_day
from jpeak_adapters._parts.fields import filter_settings, number
from jpeak_adapters._parts.groups import chosen_strip, joined_in_time, median_beat, strip_or_beat
from jpeak_adapters._parts.leads import (
    LEAD_BY_NUMBER,
    Group,
    Leads,
    add_lead,
    rate_of_interval,
    stated_rate,
    uv_per_count,
    with_gaps,
)
from jpeak_adapters.mfer.tags import MAX_CHANNELS, Definitions, Tag, Value, frames, tags

MAX_FRAMES = 1800  # one a second for half an hour
TAGS_TO_RECOGNISE = 5  # a file without a preamble must start with so many known tags

_PREAMBLE = re.compile(rb"@. ?MFE?R", re.DOTALL)
_KNOWN_TAGS = frozenset(Tag)
_RESTING_CLASSES = (0, 1)  # unstated, and standard 12-lead
_BEAT_CLASS = 9
_SAMPLE_TYPES = {0: "i2", 1: "u2", 2: "i4", 3: "u1", 4: "u2", 5: "i1", 6: "u4", 7: "f4", 8: "f8"}
_IN_HZ, _IN_SECONDS, _IN_VOLTS = 0, 1, 0  # unit bytes
_SEXES: dict[int, Sex] = {1: "M", 2: "F"}
_UNKNOWN_AGE = 0xFF


def recognises(file: Input) -> bool:
    if _PREAMBLE.match(file.data):
        return True
    if file.data[0] not in (Tag.DEVICE, Tag.BYTE_ORDER, Tag.VERSION, Tag.WAVEFORM_CLASS):
        return False
    try:
        first = {tag for _, tag, _ in islice(tags(file.data[:4096]), TAGS_TO_RECOGNISE)}
    except ReadError:
        return False
    return len(first) == TAGS_TO_RECOGNISE and first <= _KNOWN_TAGS


def read(file: Input) -> Ecg:
    defined = Definitions()
    strips: list[Group] = []
    beat, other_class, length = None, None, 0
    for count, samples in enumerate(frames(file.data, defined)):
        if count == MAX_FRAMES:
            raise ReadError(f"the file is over the limit of {MAX_FRAMES:,} MFER frames")
        kind = defined.get(Tag.WAVEFORM_CLASS).integer(size=2)
        if kind == _BEAT_CLASS:
            beat = beat or _frame(samples, defined, None)
        elif kind not in _RESTING_CLASSES:
            other_class = kind
        elif strip := _frame(samples, defined, strips[-1] if strips else None):
            check_length(length := length + round(strip.duration_s * strip.sampling_hz))
            strips.append(strip)
    if other_class and not strips:
        raise ReadError(f"not a resting 12-lead ECG: the MFER waveform is of class {other_class}")
    uv, sampling_hz = strip_or_beat(chosen_strip(joined_in_time(strips), file), beat)
    maker, model, *_ = [*defined.get(Tag.DEVICE).text().split("^"), ""]
    taken = defined.get(Tag.TIME)
    day = stored_day(taken.integer(0, 2), taken.integer(2, 1), taken.integer(3, 1), RECORDING_DATE, file)
    return Ecg(
        uv,
        sampling_hz,
        patient=_patient(defined, file),
        acquisition=Acquisition(at_time(day, ":".join(f"{part:02d}" for part in taken.data[4:7]), file), maker, model),
        filters=_filters(defined.filters),
        cart=Cart(median_beat(beat, file)),
    )


def _frame(samples: Value, defined: Definitions, earlier: Group | None) -> Group | None:
    """The ECG leads in one run of samples, which is ordered by sequence, then channel, then block."""
    if (count := defined.get(Tag.CHANNELS).integer() or 1) > MAX_CHANNELS:
        raise ReadError(f"the file is over the limit of {MAX_CHANNELS} channels")
    kinds = [_sample_type(defined, channel, samples) for channel in range(count)]
    sizes = [(defined.get(Tag.BLOCK, channel).integer() or 1) * kind.itemsize for channel, kind in enumerate(kinds)]
    sequences = defined.get(Tag.SEQUENCES).integer() or max(len(samples.data) // sum(sizes), 1)
    if (declared := sequences * sum(sizes)) != len(samples.data):
        fault = "cut off" if declared > len(samples.data) else "damaged"
        raise ReadError(f"the waveform is {fault}: it holds {len(samples.data)} bytes where {declared} are declared")
    rows = np.frombuffer(samples.data, np.uint8).reshape(sequences, -1)
    leads: Leads = {}
    rates = set()
    for channel, kind in enumerate(kinds):
        if name := LEAD_BY_NUMBER.get(defined.get(Tag.LEAD, channel).integer(size=2)):
            check_length(sequences * sizes[channel] // kind.itemsize)
            start = sum(sizes[:channel])
            counts = np.frombuffer(rows[:, start : start + sizes[channel]].tobytes(), kind)
            add_lead(leads, name, _microvolts(counts, defined, channel, name))
            rates.add(_sampling_hz(defined.get(Tag.SAMPLING, channel)))
    if not leads:
        return None
    if len(rates) > 1:
        raise ReadError("the leads differ in sampling rate")
    sampling_hz, pointer = rates.pop(), defined.get(Tag.POINTER)
    if earlier and not pointer.data:
        return Group(leads, sampling_hz, (earlier.start_s or 0) + earlier.duration_s)
    return Group(leads, sampling_hz, pointer.integer() / sampling_hz)


def _sample_type(defined: Definitions, channel: int, samples: Value) -> np.dtype:
    code = defined.get(Tag.SAMPLE_TYPE, channel).integer()
    if code not in _SAMPLE_TYPES:
        raise ReadError(f"the MFER sample type {code} is not supported")
    if defined.get(Tag.COMPRESSION, channel).integer(size=2):
        raise ReadError("compressed MFER samples are not supported")
    return np.dtype(("<" if samples.order == "little" else ">") + _SAMPLE_TYPES[code])


def _microvolts(counts: np.ndarray, defined: Definitions, channel: int, name: str) -> Signal:
    if any(defined.get(Tag.OFFSET, channel).data):
        raise ReadError(f"lead {name} has an MFER offset, which is not supported")
    resolution, marker = defined.get(Tag.RESOLUTION, channel), defined.get(Tag.MISSING_VALUE, channel).data
    unit = "V" if resolution.integer(0, 1) == _IN_VOLTS else f"code {resolution.integer(0, 1)}"
    missing = np.frombuffer(marker, counts.dtype).tolist() if len(marker) == counts.itemsize else []
    if counts.dtype.str[1:] == "i2":
        missing.append(-32768)
    return with_gaps(counts, missing) * round(uv_per_count(resolution.scaled(), unit, name), 12)


def _sampling_hz(sampling: Value) -> float:
    unit = sampling.integer(0, 1)
    if unit == _IN_SECONDS:
        return rate_of_interval(sampling.scaled())
    return stated_rate(sampling.scaled() if unit == _IN_HZ else None)


def _patient(defined: Definitions, file: Input) -> Patient:
    """In ISO 22077-1 each name is followed by its reading, and the ID by the examination's ID and a temporary one.

    Those two may be another patient's chart number, so neither stands in for a missing ID.
    """
    names = [part.strip() for part in defined.get(Tag.NAME).text().split("^")[:6:2]]
    patient_id, *other_ids = (part.strip() for part in defined.get(Tag.PATIENT_ID).text().split("^", 2))
    if not patient_id and any(other_ids):
        file.warn("it has only an examination's or a temporary patient ID, which is not used")
    family, given, middle, *_ = [*names, "", ""]
    age = defined.get(Tag.AGE)  # years, days, then the birth date
    years, days = age.integer(0, 1), age.integer(1, 2)
    infant_days = days if days < DAYS_PER_YEAR else 0
    return Patient(
        id=patient_id,
        family_name=family,
        given_name=given,
        middle_name=middle,
        birth_date=stored_day(age.integer(3, 2), age.integer(5, 1), age.integer(6, 1), "birth date", file),
        age_years=None if years == _UNKNOWN_AGE else float(years) or infant_days / DAYS_PER_YEAR or None,
        sex=_SEXES.get(defined.get(Tag.SEX).integer()),
    )


def _filters(values: list[Value]) -> Filters:
    """From texts such as `HPF=0.05` and `LPF=150^Butterworth`."""
    text = " ".join(value.text() for value in values[:MAX_CHANNELS]).upper()
    found = dict(re.findall(r"(HPF|LPF|BEF) ?[=:] ?(\d*\.?\d+)", text))
    return filter_settings(*(number(found.get(kind)) for kind in ("HPF", "LPF", "BEF")))
