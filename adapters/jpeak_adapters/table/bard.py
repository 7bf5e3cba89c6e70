"""Bard LabSystem text exports: a `[Header]` that describes each channel, then rows of counts under `[Data]`."""

import re

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg
from jpeak.wire.input import HEAD_BYTES, Input
from jpeak_adapters._parts.details import labelled_details
from jpeak_adapters._parts.fields import filter_settings, number
from jpeak_adapters._parts.leads import Leads, add_lead, check_declared, lead_of, stated_rate, twelve, uv_per_count
from jpeak_adapters.table.body import read_body
from jpeak_adapters.table.header import given_header

FULL_SCALE_COUNTS = 32_768  # a channel's range is so many counts

_START = re.compile(r"\s*\[Header\].{0,400}?Channels exported", re.IGNORECASE | re.DOTALL)
_DATA = re.compile(r"\[Data\][^\r\n]*+\s*+", re.IGNORECASE)
_CHANNEL = re.compile(r"Channel *#", re.IGNORECASE)
_QUANTITY = re.compile(r"([\d.,]*)\s*(.*)")


def is_bard(file: Input) -> bool:
    return bool(_START.match(file.head))


def read_bard(file: Input) -> Ecg:
    text = file.text()
    if (data := _DATA.search(text, 0, HEAD_BYTES)) is None:
        raise ReadError("the Bard LabSystem export is cut off: it has no [Data] section")
    general, *sections = _CHANNEL.split(text[: data.start()])
    settings, channels = _settings(general), [_settings(section) for section in sections]
    names = [lead_of(channel.get("label", "")) for channel in channels]
    surface = [(name, channel) for name, channel in zip(names, channels, strict=True) if name]
    twelve({name: np.empty(0) for name, _ in surface})  # name missing leads before any work
    rows = text[data.end() :]
    try:
        body = read_body(rows, given_header(rows, [name or "-" for name in names]))
    except ReadError as error:
        raise ReadError(f"the rows under [Data] do not fit the Bard LabSystem header: {error}") from None
    leads: Leads = {}
    for (name, channel), counts in zip(surface, body.leads, strict=True):
        check_declared(name, len(counts), number(settings.get("samples per channel")))
        add_lead(leads, name, counts * uv_per_count(*_quantity(channel.get("range", "")), name) / FULL_SCALE_COUNTS)
    rates = {_hz(channel.get("sample rate") or settings.get("sample rate", "")) for _, channel in surface}
    if len(rates) > 1:
        raise ReadError("the leads differ in sampling rate")
    details, first = labelled_details(general.splitlines(), file), surface[0][1]
    return Ecg(
        twelve(leads),
        stated_rate(rates.pop()),
        patient=details.patient,
        order=details.order,
        acquisition=Acquisition(details.time, device="LabSystem"),
        filters=filter_settings(_hz(first.get("low", "")), _hz(first.get("high", "")), None),
    )


def _settings(section: str) -> dict[str, str]:
    pairs = (line.partition(":") for line in section.splitlines())
    return {name.strip().casefold(): value.strip() for name, _, value in pairs}


def _quantity(text: str) -> tuple[float | None, str]:
    """The number and the unit of a value such as `5mv`."""
    match = _QUANTITY.match(text)
    return (number(match[1]), match[2]) if match else (None, "")


def _hz(text: str) -> float | None:
    value, unit = _quantity(text)
    factor = {"": 1, "hz": 1, "khz": 1000}.get(unit.casefold())
    return value * factor if value and factor else None
