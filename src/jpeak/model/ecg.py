"""The `Ecg`, which every adapter fills and every later stage reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from numpy.typing import ArrayLike

from jpeak.errors import ArgumentError, ReadError
from jpeak.frozen import Frozen
from jpeak.model.arguments import given_age, given_leads, given_number, given_sex
from jpeak.model.cart import Cart
from jpeak.model.context import DAYS_PER_YEAR, Acquisition, Filters, Order, Patient, Source
from jpeak.model.leads import LEADS, ROW, lead_name
from jpeak.model.samples import Signal, check_rate, sealed, stack_leads

# What a reader found that bears on the result. `invalid_signal` is a reason for review; the others are cautions.
InputFlag = Literal[
    "invalid_signal",
    "questionable_data",
    "uncertain_scale",
    "nonstandard_leads",
    "simulated_data",
    "uncertain_identity",
]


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
    order: Order = field(default=Order())
    acquisition: Acquisition = field(default=Acquisition())
    filters: Filters = field(default=Filters())
    cart: Cart = field(default=Cart(), repr=False)
    source: Source = field(default=Source())
    warnings: tuple[str, ...] = ()
    flags: Mapping[InputFlag, tuple[str, ...]] = field(default_factory=dict)
    processing_id: str = "P"  # HL7 MSH-11: production, or T or D for a test
    retracted: bool = False  # its sender marks it as wrong, deleted or cancelled
    from_printout: bool = False  # its samples are the traces of a PDF, bare or inside another file

    def __post_init__(self) -> None:
        object.__setattr__(self, "uv", sealed(self.uv))
        check_rate(self.sampling_hz)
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
        patient = Patient(age_years=given_age(age), sex=given_sex(sex))
        return cls(stack_leads(leads), given_number("sampling_hz", sampling_hz, "500"), patient=patient)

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
        return cls.from_leads(given_leads(x, leads, unit), sampling_hz, age=age, sex=sex)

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
