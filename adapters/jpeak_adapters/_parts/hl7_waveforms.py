"""The two ways in which HL7 v2 rows carry samples: chapter 7 channels, and IHE's waveform content module (WCM)."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import LEADS, Signal
from jpeak.wire.hl7 import Segment
from jpeak.wire.input import check_length
from jpeak.wire.samples import from_text
from jpeak_adapters._parts.dates import epoch_s, timestamp
from jpeak_adapters._parts.fields import number, seconds_per
from jpeak_adapters._parts.groups import MAX_BEAT_S, MAX_COLUMN_S, check_starts, concatenated, follows
from jpeak_adapters._parts.leads import (
    Group,
    coded_lead,
    rate_of_interval,
    stated_rate,
    uv_per,
    uv_per_count,
    with_gaps,
)

MAX_CHANNELS = 64  # a 12-lead ECG has 8 to 18

_MDC_UNITS = {
    "266400": "V",
    "266418": "mV",
    "266419": "uV",
    "266420": "nV",
    "264320": "s",
    "264338": "ms",
    "264339": "us",
}
_ELECTRODE_PAIRS = {("LA", "RA"): "I", ("LL", "RA"): "II", ("LL", "LA"): "III"}
_REFERENCES = ("", "WCT", "CT", "REF")
# Senders agree on an attribute's name more often than on its number.
_ATTRIBUTES = {
    "rate": re.compile(r"SAMP(LE)?_RATE|^68320\b"),
    "period": re.compile(r"TIME_PD_SAMP|^67981\b"),
    "resolution": re.compile(r"MSMT_RES|^(?:67945|67917|2381|2327)\b"),
    "marker": re.compile(r"EVT_INOP|DATA_INVALID|DATA_MISSING|^19737[68]\b"),
}
_UCUM_SCALE = re.compile(r"(?:(?P<times>\d+(?:\.\d+)?)[.*])?(?P<unit>[^\d/.*]+)(?:/(?P<over>\d+(?:\.\d+)?))?")

Attributes = dict[str, list[Segment]]


@dataclass(frozen=True)
class Channel:
    """One repetition of a CD field, with what it leaves out filled in from the first."""

    lead: str | None
    scale: float | None
    unit: str
    correction: float
    baseline: float  # in counts
    skew_s: float
    sampling_hz: float | None


@dataclass
class _Chapter7Group:
    channels: list[Channel] = field(default_factory=list)
    start_s: float | None = None
    has_samples: bool = False


def check_waveform_size(rows: list[Segment]) -> None:
    """Refuse from the delimiters alone what twelve leads within the limit could not fill."""
    values = 0
    for row in rows:
        if (kind := row.get(2)) in ("NA", "MA"):
            repetitions = row.repetitions(5)
            held = row.raw(5).count(row.delimiters.component) + repetitions
            values += max(held, len(LEADS) * repetitions) if kind == "MA" else held
    check_length(values // len(LEADS))


def waveform_pieces(rows: list[Segment], order_start_s: float | None) -> Iterator[Group]:
    """Each run of one lead's samples in the OBX rows of one order."""
    if any(row.get(2) == "CD" for row in rows):
        yield from _chapter7(rows, order_start_s)
    else:
        yield from _wcm(rows, order_start_s)


def _time_s(row: Segment, number: int, otherwise: float | None) -> float | None:
    return epoch_s(timestamp(row.get(number))) or otherwise


def _chapter7(rows: list[Segment], order_start_s: float | None) -> Iterator[Group]:
    groups: dict[str, _Chapter7Group] = defaultdict(_Chapter7Group)
    defined = {row.get(4) for row in rows if row.get(2) == "CD"}
    for row in rows:
        kind = row.get(2)
        # OBX-4 ties rows to their channels. With one definition in the order there is nothing to confuse.
        series = row.get(4) if len(defined) > 1 else ""
        group = groups[series]
        if kind == "CD":
            group.channels = _channels(row, [] if group.has_samples else group.channels)
            group.has_samples = False
        elif kind in ("TS", "DTM") and "TIM" in (row.get(3, 1, 2), row.get(3)):
            group.start_s = _time_s(row, 5, None)
        elif kind in ("NA", "MA") and row.raw(5) and row.get(3, 1, 2) in ("WAV", ""):
            if not group.channels:
                raise ReadError("a WAV row has no channel definition (CHN) before it")
            group.has_samples = True
            yield from _channel_pieces(row, group.channels, group.start_s or _time_s(row, 14, order_start_s), series)


def _channels(row: Segment, earlier: list[Channel]) -> list[Channel]:
    if len(earlier) + row.repetitions(5) > MAX_CHANNELS:
        raise ReadError(f"the waveform is over the limit of {MAX_CHANNELS} channels")
    left_empty = len(row.raw(5)) - len(row.raw(5).rstrip(row.delimiters.repetition))
    places = range(1, row.repetitions(5) - left_empty + 1)
    channels = list(earlier)
    for place in places:
        channels.append(_channel(row, place, channels[0] if channels else None))
    # The samples are in the order of the channel numbers, which need not be that of the definitions.
    numbers = [number(row.get(5, repetition=place)) or 0 for place in places]
    if not earlier and sorted(numbers) == list(places):
        return [channels[numbers.index(place)] for place in places]
    return channels


def _channel(row: Segment, place: int, first: Channel | None) -> Channel:
    def part(component: int, subcomponent: int = 1) -> str:
        return row.get(5, component, subcomponent, repetition=place).strip()[:80]

    def value(component: int, subcomponent: int, inherited: float | None) -> float | None:
        text = part(component, subcomponent)
        if text and number(text) is None:
            raise ReadError(f"the definition of channel {place} holds a value that is not a number")
        return number(text) if text else inherited

    first = first or Channel(None, None, "", 1.0, 0.0, 0.0, None)
    source, reference = part(2).upper(), part(2, 2).upper()
    by_source = coded_lead([source]) if reference in _REFERENCES else _ELECTRODE_PAIRS.get((source, reference))
    unit = next((text for text in (part(3, 2), part(3, 3)) if uv_per(text)), part(3, 2))
    unit = _MDC_UNITS.get(unit, unit)
    return Channel(
        lead=by_source or coded_lead([part(1, 2)]),
        scale=value(3, 1, first.scale),
        unit=unit or first.unit,
        correction=value(4, 1, first.correction) or 1.0,
        baseline=value(4, 2, first.baseline) or 0.0,
        skew_s=value(4, 3, first.skew_s) or 0.0,
        sampling_hz=value(5, 1, first.sampling_hz),
    )


def _channel_pieces(row: Segment, channels: list[Channel], start_s: float | None, series: str) -> Iterator[Group]:
    if not any(channel.lead for channel in channels):
        return
    check_starts([channel.skew_s for channel in channels if channel.lead])
    for channel, counts in zip(channels, _matrix(row, len(channels)), strict=True):
        if channel.lead:
            scale_uv = uv_per_count(channel.scale, channel.unit, channel.lead) * channel.correction
            uv = (counts - channel.baseline) * scale_uv
            yield Group({channel.lead: uv}, stated_rate(channel.sampling_hz), start_s, series)


def _matrix(row: Segment, channels: int) -> list[Signal]:
    """One array a channel. NA repeats by channel and MA by instant."""
    within, between = row.delimiters.component, row.delimiters.repetition
    if row.get(2) == "NA":
        texts = row.raw(5).split(between, channels)
        if len(texts) < channels or "".join(texts[channels:]).strip(between):
            raise ReadError(f"an NA row holds {row.repetitions(5)} of the {channels} channels defined for it")
        return [from_text(text, "a WAV row", within) for text in texts[:channels]]
    instants = row.raw(5).rstrip(between).split(between)
    if instants[0].count(within) == channels:  # each value is closed by a delimiter
        instants = [instant.removesuffix(within) for instant in instants]
    widths = [instant.count(within) + 1 for instant in instants]
    check_length(len(instants) * channels // len(LEADS))
    if max(widths) != channels:
        raise ReadError(f"an MA row holds {max(widths)} values an instant for {channels} channels")
    # HL7 lets a sender leave off empty components at the end.
    text = within.join(instant + within * (channels - width) for instant, width in zip(instants, widths, strict=True))
    return list(from_text(text, "a WAV row", within, leads=channels).reshape(-1, channels).T)


def _wcm(rows: list[Segment], order_start_s: float | None) -> Iterator[Group]:
    own, shared = _wcm_attributes(rows)
    by_lead: dict[str, Attributes] = {}
    for index, row in enumerate(rows):
        if row.get(2) in ("NA", "MA") and row.raw(5) and (lead := row_lead(row)):
            # The rows of a split lead share the attributes that any of them has.
            by_lead[lead] = {**own[index], **by_lead.get(lead, {})}
    series: dict[str, str] = {}
    paths: dict[str, set[str]] = defaultdict(set)
    previous = None
    for index, row in enumerate(rows):
        if row.get(2) in ("NA", "MA") and row.raw(5) and (lead := row_lead(row)):
            # A lead that comes back under another OBX-4, with attributes of its own, is another waveform.
            if lead not in series or (own[index] and lead != previous and row.get(4) not in paths[lead]):
                series[lead] = row.get(4)
            paths[lead].add(row.get(4))
            previous = lead
            attributes = {**shared, **by_lead[lead], **own[index]}
            within, between = row.delimiters.component, row.delimiters.repetition
            if within in row.raw(5) and between in row.raw(5):
                raise ReadError(f"the row of lead {lead} holds several channels, and no CHN row defines them")
            counts = from_text(row.raw(5).replace(between, within), f"lead {lead}", within)
            markers = [value for marker in attributes.get("marker", []) if (value := number(marker.get(5))) is not None]
            uv = with_gaps(counts, set(markers)) * _wcm_scale_uv(row, attributes, lead)
            yield Group({lead: uv}, _wcm_rate(attributes, lead), _time_s(row, 14, order_start_s), series[lead])


def row_lead(row: Segment) -> str | None:
    return coded_lead([row.get(3), row.get(3, 4)], [row.get(3, 2), row.get(3, 5)])


def _wcm_attributes(rows: list[Segment]) -> tuple[dict[int, Attributes], Attributes]:
    """The attribute rows of each waveform row, by its index, and those that belong to none and so to all.

    An attribute's OBX-4 extends that of its waveform. Of several waveforms with one OBX-4 it belongs to the
    last before it, or else the first after it.
    """
    owners: dict[str, int] = {}
    for index, row in enumerate(rows):
        if row.get(2) in ("NA", "MA"):
            owners.setdefault(row.get(4), index)
    own: dict[int, Attributes] = defaultdict(dict)
    shared: Attributes = {}
    started = False
    for index, row in enumerate(rows):
        if row.get(2) in ("NA", "MA"):
            owners[row.get(4)], started = index, True
            continue
        label = f"{row.get(3)} {row.get(3, 2)}".upper()
        if kind := next((kind for kind, pattern in _ATTRIBUTES.items() if pattern.search(label)), None):
            steps = row.get(4).split(".", 16)
            ancestors = (".".join(steps[:depth]) for depth in range(len(steps), 0, -1))
            owner = next((owners[path] for path in ancestors if path in owners and (path or started)), None)
            (shared if owner is None else own[owner]).setdefault(kind, []).append(row)
    return own, shared


def _sole(attributes: Attributes, kind: str, lead: str) -> Segment | None:
    rows = attributes.get(kind, [])
    if len({(row.raw(5), row.raw(6)) for row in rows}) > 1:
        raise ReadError(f"lead {lead} has more than one value for its sample {kind}")
    return rows[0] if rows else None


def _unit_names(row: Segment) -> list[str]:
    return [_MDC_UNITS.get(name, name) for name in (row.get(6), row.get(6, 2), row.get(6, 4)) if name]


def _wcm_rate(attributes: Attributes, lead: str) -> float:
    if rate := _sole(attributes, "rate", lead):
        in_khz = any(re.search(r"(?i)^khz$|KILO_HZ", name) for name in _unit_names(rate))
        return stated_rate(number(rate.get(5))) * (1000 if in_khz else 1)
    period = _sole(attributes, "period", lead)
    factor = next(filter(None, map(seconds_per, _unit_names(period))), None) if period else None
    if period is None or factor is None:
        raise ReadError(f"lead {lead} states no sampling rate")
    return rate_of_interval((number(period.get(5)) or 0) * factor)


def _wcm_scale_uv(row: Segment, attributes: Attributes, lead: str) -> float:
    """From the resolution attribute, or from the row's own unit, which may be a UCUM term such as 10.mV/4096."""
    resolution = _sole(attributes, "resolution", lead)
    per_count = number(resolution.get(5)) if resolution else 1.0
    names = (_unit_names(resolution) if resolution else []) or _unit_names(row)
    for name in sorted(names, key=lambda name: not re.search(r"\d", name)):  # a scaled term says more than its code
        term = _UCUM_SCALE.fullmatch(re.sub(r"/?\{[^{}]*\}", "", name[:80]))
        if term and uv_per(term["unit"]) and (over := float(term["over"] or 1)):
            return uv_per_count(per_count, term["unit"], lead) * float(term["times"] or 1) / over
    return uv_per_count(per_count if resolution or names else None, "".join(names[:1]), lead)


def joined_pieces(orders: list[list[Group]]) -> Group:
    """The pieces of each lead end to end. `orders` has the pieces of each OBR, in the order sent."""
    runs: dict[str, list[Group]] = defaultdict(list)
    for order in orders:
        for lead, blocks in _blocks(order).items():
            for block in blocks:
                run = runs[lead]
                if (
                    run
                    and block.start_s == run[-1].start_s
                    and np.array_equal(block.leads[lead], run[-1].leads[lead], equal_nan=True)
                ):
                    continue  # sent twice
                if run and not follows(block, run[-1]):
                    raise ReadError(
                        f"more than one recording: the blocks of lead {lead} do not follow each other in time"
                    )
                run.append(block)
    whole = [concatenated(run) for run in runs.values()]
    check_starts([group.start_s for group in whole if group.start_s is not None])
    if len({group.sampling_hz for group in whole}) > 1:
        raise ReadError("the leads differ in sampling rate")
    return Group(
        {name: uv for group in whole for name, uv in group.leads.items()}, whole[0].sampling_hz, whole[0].start_s
    )


def _blocks(order: list[Group]) -> dict[str, list[Group]]:
    """Within one order, rows of a lead in one series under one start time are one block split over several rows."""
    rows: dict[tuple[str, str, float | None, float], list[Group]] = defaultdict(list)
    for piece in order:
        rows[next(iter(piece.leads)), piece.series, piece.start_s, piece.sampling_hz].append(piece)
    blocks = defaultdict(list)
    for (lead, *_), split in rows.items():
        blocks[lead].append(concatenated(split))
    return {lead: _without_beats(found) for lead, found in blocks.items()}


def _without_beats(blocks: list[Group]) -> list[Group]:
    """A short block that starts with a whole strip is a median beat or an excerpt, and no part of the strip."""
    strips = {block.start_s for block in blocks if block.duration_s >= MAX_COLUMN_S}
    return [block for block in blocks if block.duration_s > MAX_BEAT_S or block.start_s not in strips]
