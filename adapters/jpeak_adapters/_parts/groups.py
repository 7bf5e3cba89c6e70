"""From the groups of leads in a file to its one rhythm strip and median beat."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import LEADS, MIN_COLUMN_S, MedianBeat, Signal, peak_uv
from jpeak.wire.input import Input, check_length
from jpeak.wire.samples import NOT_SIMULTANEOUS, without_fill
from jpeak_adapters._parts.leads import Group, Leads

NO_STRIP: Signal = np.empty((len(LEADS), 0))
MAX_BEAT_S = 2.5  # median beats are 1.2 s; the longest buffer seen is 2.4 s
MIN_BEAT_S = 0.2
MAX_BEAT_UV = 20_000.0  # in all chest leads at once, this is a filler such as 32767 counts
MAX_SKEW_S = 0.004  # leads sampled in turn by one converter differ by less than a sample at 250 Hz
MAX_JITTER_S = 0.05  # between the time stamps of consecutive blocks; a lost block is far longer
MAX_COLUMN_S = 6.0  # a column of a printout is 2.5 or 5 s


def simultaneous(groups: Sequence[Group]) -> Group:
    """The longest group that has every lead, or else the groups joined, if they cover the same time."""
    groups = sorted((group for group in groups if group.leads), key=lambda group: -group.duration_s)
    if not groups:
        raise ReadError("no waveform: the file holds none of the 12 ECG leads")
    for group in groups:
        if _complete(group.leads):
            return group
    leads: Leads = {}
    for group in reversed(groups):
        leads |= group.leads
    if len(groups) == 1 or not _complete(leads):
        return Group(leads, groups[0].sampling_hz)  # `twelve` names what is missing
    starts = [group.start_s for group in groups if group.start_s is not None]
    if len(starts) < len(groups):
        raise ReadError("the leads are stored in separate groups, and nothing shows that they are simultaneous")
    check_starts(starts)
    if groups[-1].duration_s < MAX_COLUMN_S:
        raise ReadError(f"{NOT_SIMULTANEOUS}: they are stored in groups of {groups[-1].duration_s:.3g} s")
    if len({group.sampling_hz for group in groups}) > 1:
        raise ReadError("the leads differ in sampling rate")
    return Group(leads, groups[0].sampling_hz, starts[0])


def simultaneous_or_in_turn(groups: Sequence[Group]) -> Group:
    """As `simultaneous`, but groups that were recorded one after another are each put at their own time."""
    names = {name: uv for group in groups for name, uv in group.leads.items()}
    if not _complete(names) or any(_complete(group.leads) for group in groups):
        return simultaneous(groups)
    starts = [group.start_s for group in groups if group.start_s is not None]
    if len(starts) == len(groups) and max(starts) - min(starts) > MAX_SKEW_S:
        return on_one_clock(groups)
    columns = [group for group in groups if group.duration_s < MAX_COLUMN_S]
    if starts or not _complete({name: uv for group in columns for name, uv in group.leads.items()}):
        return simultaneous(groups)
    # Columns without times are put in the order of the file. With no rhythm strip, nothing is measured across them.
    starts = [0.0, *accumulate(group.duration_s for group in columns)]
    return on_one_clock([replace(group, start_s=start_s) for group, start_s in zip(columns, starts, strict=False)])


def on_one_clock(groups: Sequence[Group]) -> Group:
    """The groups as one, with missing samples where a lead was not recorded. Of two copies, the longer counts."""
    if len({group.sampling_hz for group in groups}) > 1:
        raise ReadError("the leads differ in sampling rate")
    if (shortest_s := min(group.duration_s for group in groups)) < MIN_COLUMN_S:
        raise ReadError(f"{NOT_SIMULTANEOUS}, and in groups of {shortest_s:.3g} s, which is too short to hold a beat")
    sampling_hz, first_s = groups[0].sampling_hz, min(group.start_s or 0 for group in groups)
    if max(group.start_s or 0 for group in groups) - first_s < MIN_COLUMN_S:
        check_starts([group.start_s or 0 for group in groups])
    placed = {
        name: (round(((group.start_s or 0) - first_s) * sampling_hz), uv)
        for group in sorted(groups, key=lambda group: group.duration_s)
        for name, uv in group.leads.items()
    }
    length = max(start + len(uv) for start, uv in placed.values())
    check_length(length)
    leads = {name: np.pad(uv, (at, length - at - len(uv)), constant_values=np.nan) for name, (at, uv) in placed.items()}
    return Group(leads, sampling_hz, first_s)


def chosen_strip(groups: Sequence[Group], file: Input) -> Group | None:
    """The strip among a file's groups of leads, if it has any."""
    if not groups:
        return None
    strip = simultaneous(groups)
    if sum(group.leads.keys() >= strip.leads.keys() for group in groups) > 1:
        file.warn("the file holds several rhythm strips; the first of the longest was read", "questionable_data")
    return strip


def joined_in_time(groups: Iterable[Group]) -> list[Group]:
    """The groups, with each that carries on where an earlier one ends joined to it."""
    runs: list[list[Group]] = []
    for group in groups:
        run = next((run for run in reversed(runs) if follows(group, run[-1])), None)
        if run is None:
            runs.append([group])
        else:
            run.append(group)
    return [concatenated(run) for run in runs]


def follows(later: Group, earlier: Group) -> bool:
    """Whether `later` carries on the same leads where `earlier` ends."""
    if later.start_s is None or earlier.start_s is None or later.start_s == earlier.start_s:
        return False
    if later.leads.keys() != earlier.leads.keys() or later.sampling_hz != earlier.sampling_hz:
        return False
    # Times in whole seconds cannot show where a block of 2.5 s ends more closely than that.
    coarse = later.start_s % 1 == earlier.start_s % 1 == 0 and earlier.duration_s % 1 != 0
    return abs(later.start_s - earlier.start_s - earlier.duration_s) < (1.0 if coarse else MAX_JITTER_S)


def concatenated(groups: Sequence[Group]) -> Group:
    """Consecutive groups of the same leads as one."""
    if len(groups) == 1:
        return groups[0]
    first = groups[0]
    check_length(sum(max(map(len, group.leads.values())) for group in groups))
    leads = {name: np.concatenate([group.leads[name] for group in groups]) for name in first.leads}
    return Group(leads, first.sampling_hz, first.start_s)


def check_starts(starts_s: Sequence[float]) -> None:
    if starts_s and (spread_s := max(starts_s) - min(starts_s)) > MAX_SKEW_S:
        raise ReadError(f"{NOT_SIMULTANEOUS}: their start times differ by {spread_s:.3g} s")


def median_beat(beat: Group | None, file: Input) -> MedianBeat | None:
    """The cart's beat without its filler. One that is unusable is left out, since the strip is enough."""
    if beat is None or not any(map(len, beat.leads.values())):
        return None
    try:
        uv = beat.rows()
        if peak_uv(uv[-1]) > MAX_BEAT_UV:
            uv[:, (np.abs(uv[6:]) > MAX_BEAT_UV).all(axis=0)] = np.nan
        uv = without_fill(uv, beat.sampling_hz)
        if not peak_uv(uv):
            return None  # carts write an empty beat when they found no QRS
        whole = np.flatnonzero(~np.isnan(uv).any(axis=0))
        if len(whole) < MIN_BEAT_S * beat.sampling_hz or whole[-1] - whole[0] >= len(whole):
            raise ReadError("samples are missing")
        return MedianBeat(uv[:, whole[0] : whole[-1] + 1], beat.sampling_hz)
    except ReadError as error:
        file.warn(f"the cart's median beat was left out: {error}")
        return None


def strip_or_beat(strip: Group | None, beat: Group | None) -> tuple[Signal, float]:
    """`uv` and `sampling_hz` for an Ecg. A file with only a median beat gives a strip without samples."""
    if strip is not None and any(map(len, strip.leads.values())):
        uv = strip.rows()
        uv.flags.writeable = False  # so that the Ecg need not copy it
        return uv, strip.sampling_hz
    if beat is None:
        raise ReadError("no waveform: the file holds neither a rhythm strip nor a median beat")
    beat.rows()  # with no strip, a missing lead is the cause to name
    return NO_STRIP, beat.sampling_hz


def _complete(leads: Leads) -> bool:
    chest = sum(name.startswith("V") for name in leads)
    return chest == 6 and len(leads) - chest >= 2
