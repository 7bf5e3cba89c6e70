"""The one ECG model that every adapter fills and every later stage reads."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from numbers import Real
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jpeak.errors import ArgumentError, ReadError
from jpeak.frozen import Frozen

Signal = NDArray[np.float64]
Sex = Literal["M", "F"]
Territory = Literal["inferior", "lateral"]
# What a reader found that bears on the result. `invalid_signal` is a reason for review; the others are cautions.
InputFlag = Literal[
    "invalid_signal",
    "questionable_data",
    "uncertain_scale",
    "nonstandard_leads",
    "simulated_data",
    "uncertain_identity",
]

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
INDEPENDENT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
TERRITORY_LEADS: dict[Territory, tuple[str, ...]] = {
    "inferior": ("II", "aVF", "III"),
    "lateral": ("aVL", "I", "V4", "V5", "V6"),
}
J_LEADS = TERRITORY_LEADS["inferior"] + TERRITORY_LEADS["lateral"]
ROW = {name: row for row, name in enumerate(LEADS)}
_BY_FOLDED_NAME = {name.casefold(): name for name in LEADS}
_PLACEHOLDER_ID = re.compile(
    r"[0x*?#._ -]+|(?:9-?){6,}|anon|anonymous|anonymi[sz]ed|unk|unknown|unidentified|none|null|n/a|no[ _-]?id",
    re.IGNORECASE,
)

# The other limb leads as weights of I and II (Einthoven and Goldberger).
LIMB_WEIGHTS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}

ANALYSIS_HZ = 500.0  # every ECG is resampled to this rate before it is measured
MIN_SAMPLING_HZ = 100.0  # below this a QRS complex is a handful of samples
MAX_SAMPLING_HZ = 32_000.0  # the fastest front ends sample pacemaker pulses at this rate
MAX_SAMPLE_UV = 1e12  # beyond any mix-up of units, and small enough that sums of squares cannot overflow
DAYS_PER_YEAR = 365.2425
_UV_PER_UNIT = {"uv": 1.0, "\N{GREEK SMALL LETTER MU}v": 1.0, "mv": 1e3, "v": 1e6}


@dataclass(frozen=True)
class Identifier:
    """One of a patient's numbers. Its authority has a local name, a universal ID such as an OID, or both."""

    id: str
    namespace: str = ""
    universal_id: str = ""
    universal_id_type: str = ""
    type: str = ""  # HL7 table 0203, such as MR

    @property
    def issuer(self) -> str:
        return self.namespace or self.universal_id


@dataclass(frozen=True)
class Patient:
    """Who was recorded. Text is empty, and other values are None, where the file does not say.

    `echo`, here and in `Order`, has HL7 fields and DICOM attributes by name, for the outputs to pass on unchanged.
    """

    id: str = ""
    issuer: str = ""
    family_name: str = ""
    given_name: str = ""
    middle_name: str = ""
    birth_date: date | None = None
    age_years: float | None = None
    sex: Sex | None = None
    identifiers: tuple[Identifier, ...] = field(default=(), compare=False, repr=False)  # `id` is one of them
    echo: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def key(self) -> Identifier | None:
        """The identifier that `id` came from."""
        same = [each for each in self.identifiers if each.id == self.id]
        return next(
            (each for each in same if self.issuer in (each.namespace, each.universal_id)), next(iter(same), None)
        )


@dataclass(frozen=True)
class Order:
    """The identifiers that tie the ECG to its order, echoed unchanged in every output."""

    placer_number: str = ""
    filler_number: str = ""
    accession_number: str = ""
    visit_number: str = ""
    study_uid: str = ""
    account_number: str = ""
    echo: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Acquisition:
    """When, where and on what the ECG was recorded. `time` has a zone only if the file gave one."""

    time: datetime | None = None
    manufacturer: str = ""
    device: str = ""
    institution: str = ""
    series_uid: str = ""
    instance_uid: str = ""
    sop_class_uid: str = ""


_Record = TypeVar("_Record", Patient, Order, Acquisition)


@dataclass(frozen=True)
class Filters:
    """The cart's filter settings, where stated."""

    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    notch_hz: float | None = None


@dataclass(frozen=True)
class Measurements:
    """Global measurements, ours or the cart's. What was not measured is None."""

    hr_bpm: float | None = None
    p_ms: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qrs_std12_ms: float | None = None
    qt_ms: float | None = None
    qtc_bazett_ms: float | None = None
    qtc_fridericia_ms: float | None = None
    p_axis_deg: float | None = None
    qrs_axis_deg: float | None = None
    t_axis_deg: float | None = None
    qrs_without_j_ms: float | None = None  # what the 120 ms rule uses


@dataclass(frozen=True, eq=False)
class MedianBeat(Frozen):
    """The cart's own representative beat: 12 rows in `LEADS` order, free of filler values."""

    uv: Signal
    sampling_hz: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "uv", _frozen(self.uv))
        _check_rate(self.sampling_hz)


@dataclass(frozen=True)
class Cart:
    """What the cart itself made of the ECG."""

    median: MedianBeat | None = None
    measurements: Measurements = Measurements()
    statements: tuple[str, ...] = ()
    paced: bool = False  # the cart marked ventricular pacemaker pulses
    qtc_ms: float | None = None  # a QTc whose formula the file does not state


@dataclass(frozen=True)
class Source:
    """The input that an ECG was read from."""

    format: str = "array"
    sha256: str | None = None


@dataclass(frozen=True, eq=False)
class Ecg(Frozen):
    """A resting 12-lead ECG.

    `uv` is the rhythm strip as recorded: 12 read-only rows in `LEADS` order, with NaN for a missing
    sample. It has no columns when the input holds only a median beat. `warnings` say what the reader
    left out or found odd, and never hold a name or a birth date. `flags` are the findings among them
    that bear on the result, each with the leads that it concerns, if any.
    """

    uv: Signal = field(repr=False)
    sampling_hz: float
    patient: Patient = field(default=Patient(), repr=False)
    order: Order = Order()
    acquisition: Acquisition = Acquisition()
    filters: Filters = Filters()
    cart: Cart = field(default=Cart(), repr=False)
    source: Source = Source()
    warnings: tuple[str, ...] = ()
    flags: Mapping[InputFlag, tuple[str, ...]] = field(default_factory=dict)
    processing_id: str = "P"  # HL7 MSH-11: production, or T or D for a test
    retracted: bool = False  # its sender marks it as wrong, deleted or cancelled

    def __post_init__(self) -> None:
        object.__setattr__(self, "uv", _frozen(self.uv))
        _check_rate(self.sampling_hz)
        if self.uv.shape[1] == 0 and self.cart.median is None:
            raise ReadError("no waveform: the leads hold no samples")

    @classmethod
    def from_leads(
        cls, leads: Mapping[str, ArrayLike], sampling_hz: float, *, age: float | None = None, sex: str | None = None
    ) -> Self:
        """Build an ECG from named leads in microvolts.

        Parameters
        ----------
        leads
            The samples of I, II and V1 to V6, or of all 12 leads, by name.
        sampling_hz
            Samples a second.
        age, sex
            Years, and "M" or "F". None or NaN means unknown.

        Returns
        -------
        Ecg

        Examples
        --------
        >>> import jpeak, numpy as np
        >>> jpeak.Ecg.from_leads({name: np.zeros(5000) for name in jpeak.LEADS}, 500, age=29, sex="M").duration_s
        10.0
        """
        if not hasattr(leads, "items"):
            raise ArgumentError("leads must map each lead's name to its samples; for an array, use Ecg.from_array")
        patient = Patient(age_years=_given_age(age), sex=_given_sex(sex))
        return cls(stack_leads(leads), _given_number("sampling_hz", sampling_hz, "500"), patient=patient)

    @classmethod
    def from_array(
        cls,
        x: ArrayLike,
        sampling_hz: float,
        *,
        leads: Sequence[str],
        unit: str,
        age: float | None = None,
        sex: str | None = None,
    ) -> Self:
        """Build an ECG from a two-dimensional array.

        Parameters
        ----------
        x
            Samples by leads, or leads by samples. NaN or a masked value is a missing sample.
        sampling_hz
            Samples a second.
        leads
            The name of each column or row, in the array's order. Other channels than the 12 leads are ignored.
        unit
            "uV", "mV" or "V".
        age, sex
            Years, and "M" or "F". None or NaN means unknown.

        Returns
        -------
        Ecg

        Examples
        --------
        >>> import jpeak, numpy as np
        >>> ecg = jpeak.Ecg.from_array(np.full((5000, 12), 0.25), 500, leads=jpeak.LEADS, unit="mV")
        >>> float(ecg.lead("V5")[0])
        250.0
        """
        if isinstance(leads, str):
            leads = LEADS if leads == "standard" else re.split(r"[,\s]+", leads.strip())
        if not np.iterable(leads):
            raise ArgumentError('leads must list the name of each channel, such as ["I", "II", "V1", ...]')
        names = list(map(str, leads))
        known = [name for name in map(lead_name, names) if name]
        if twice := [name for name in known if known.count(name) > 1]:
            raise ReadError(f"lead {twice[0]} is given twice")
        labelled = [name for name in map(lead_name, map(str, getattr(x, "columns", ()))) if name]
        if labelled and labelled != [name for name in known if name in labelled]:
            raise ReadError(f"the table's own columns are {', '.join(labelled)}; pass leads in that order")
        if (factor := _UV_PER_UNIT.get(str(unit).strip().casefold())) is None:
            raise ArgumentError(f'unit must be "uV", "mV" or "V", not {unit!r}')
        try:
            samples = np.ma.filled(np.ma.asarray(x, dtype=np.float64), np.nan)
        except (TypeError, ValueError):
            raise ArgumentError("x must be an array of numbers; for a file, use jpeak.read") from None
        if samples.ndim != 2 or samples.shape.count(len(names)) != 1:
            raise ReadError(
                f"x has shape {samples.shape}: pass one ECG as (samples, {len(names)}) or ({len(names)}, samples), "
                "with one name in leads for each channel"
            )
        rows = factor * (samples if len(samples) == len(names) else samples.T)
        return cls.from_leads(dict(zip(names, rows, strict=True)), sampling_hz, age=age, sex=sex)

    def lead(self, name: str) -> Signal:
        """One lead of the rhythm strip, as recorded.

        Parameters
        ----------
        name
            One of the 12 leads, in any letter case. Another name raises KeyError.

        Returns
        -------
        numpy.ndarray
            Read-only samples in microvolts, with NaN for a missing one.

        Examples
        --------
        >>> import jpeak
        >>> jpeak.read("samples/ecgs/notch-inferior.dcm").lead("aVF").shape
        (5000,)
        """
        known = lead_name(name)
        if known is None:
            raise KeyError(f"no lead {name!r}; the leads are {', '.join(LEADS)}")
        row: Signal = self.uv[ROW[known]]
        return row

    @property
    def duration_s(self) -> float:
        return float(self.uv.shape[1] / self.sampling_hz)

    @property
    def age_years(self) -> float | None:
        """Age at the recording: from the two dates where both are known, else as the file states it."""
        born, taken = self.patient.birth_date, self.acquisition.time
        if born is None or taken is None or born > taken.date():
            return self.patient.age_years
        whole_years = taken.year - born.year - ((taken.month, taken.day) < (born.month, born.day))
        return float(whole_years) if whole_years else (taken.date() - born).days / DAYS_PER_YEAR


def filled(first: _Record, second: _Record) -> _Record:
    """`first`, with what it leaves empty taken from `second`."""
    values = {name: vars(second)[name] for name, value in vars(first).items() if value in ("", None, ())}
    if "echo" in vars(first):
        values["echo"] = {**vars(second)["echo"], **vars(first)["echo"]}
    return replace(first, **values)


def lead_name(label: str) -> str | None:
    """The standard spelling of a lead's name, whatever its case; None for any other label."""
    return _BY_FOLDED_NAME.get(label.strip().casefold())


def is_placeholder_id(patient_id: str) -> bool:
    """Whether an ID is of the kind that is typed for many different patients, and so identifies none."""
    return bool(_PLACEHOLDER_ID.fullmatch(patient_id.strip()))


def parse_sex(text: str | None) -> Sex | None:
    """Sex from M, F, male or female in any case; anything else is unknown."""
    known: dict[str, Sex] = {"m": "M", "male": "M", "f": "F", "female": "F"}
    return known.get((text or "").strip().casefold())


def stack_leads(leads: Mapping[str, ArrayLike]) -> Signal:
    """Twelve rows in `LEADS` order. Limb leads that are not stored are derived; other labels are ignored."""
    rows: dict[str, Signal] = {}
    for label, samples in leads.items():
        name = lead_name(label)
        if name is None:
            continue
        if name in rows:
            raise ReadError(f"lead {name} is given twice")
        try:
            rows[name] = np.asarray(samples, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ReadError(f"lead {name} is not a row of numbers") from error
        if rows[name].ndim != 1:
            raise ReadError(f"lead {name} is not a single row of samples")
    if missing := [name for name in INDEPENDENT_LEADS if name not in rows]:
        raise ReadError(f"not a 12-lead ECG: missing lead{'s' * (len(missing) > 1)} {', '.join(missing)}")
    if len(lengths := {len(row) for row in rows.values()}) > 1:
        raise ReadError(f"the leads differ in length: {min(lengths)} to {max(lengths)} samples")
    with np.errstate(invalid="ignore", over="ignore"):  # Ecg refuses infinite samples by name
        for name, (of_i, of_ii) in LIMB_WEIGHTS.items():
            if name not in rows:
                rows[name] = of_i * rows["I"] + of_ii * rows["II"]
    return np.stack([rows[name] for name in LEADS])


def peak_uv(uv: Signal) -> float:
    """The largest size of any sample that is not missing."""
    return float(max(np.fmax.reduce(uv, axis=None, initial=0), -np.fmin.reduce(uv, axis=None, initial=0)))


def _is_unknown(value: object) -> bool:
    """None, NaN or pandas.NA."""
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, Real) and math.isnan(value))


def _given_number(name: str, value: Any, example: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be a number, such as {example}, not {type(value).__name__}") from None


def _given_age(age: object) -> float | None:
    if _is_unknown(age):
        return None
    if not 0 <= (years := _given_number("age", age, "54 (years)")) < math.inf:
        raise ReadError(f"age must be 0 years or more, not {age}")
    return years


def _given_sex(sex: object) -> Sex | None:
    if isinstance(sex, str):
        return parse_sex(sex)
    if not _is_unknown(sex):
        raise ArgumentError(f'sex must be "M", "F" or None, not {sex!r}: data sets differ in what such codes mean')
    return None


def _frozen(uv: Signal) -> Signal:
    # An array that is read-only and owns its samples is shared, so that `replace` on an Ecg copies nothing.
    sealed = isinstance(uv, np.ndarray) and uv.flags.owndata and not uv.flags.writeable
    rows = np.array(uv, dtype=np.float64, order="C", copy=None if sealed else True)
    if rows.ndim != 2 or len(rows) != len(LEADS):
        raise ReadError(f"expected 12 rows of samples, not an array of shape {rows.shape}")
    if peak_uv(rows) > MAX_SAMPLE_UV:
        raise ReadError("a lead holds an infinite or impossibly large sample")
    rows.flags.writeable = False
    return rows


def _check_rate(sampling_hz: float) -> None:
    if not MIN_SAMPLING_HZ <= sampling_hz <= MAX_SAMPLING_HZ:
        raise ReadError(
            f"a sampling rate of {sampling_hz:g} Hz is outside {MIN_SAMPLING_HZ:g} to {MAX_SAMPLING_HZ:g} Hz"
        )
