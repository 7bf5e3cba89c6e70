"""What surrounds the samples: whose ECG it is, under which order, and how it was recorded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any, Literal, TypeVar

Sex = Literal["M", "F"]

DAYS_PER_YEAR = 365.2425
_SEX_WORDS: dict[Sex, str] = {
    "M": "m male man boy m\xe4nnlich maennlich masculin masculino maschio homme hombre",
    "F": "f female woman girl w weiblich f\xe9minin feminin femenino feminino femmina femme mujer",
}
_SEXES = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_PLACEHOLDER_ID = re.compile(
    r"[0x*?#._ -]+|(?:9-?){6,}|anon|anonymous|anonymi[sz]ed|unk|unknown|unidentified|none|null|n/a|no[ _-]?id",
    re.IGNORECASE,
)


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
    """The identifiers that tie the ECG to its order, echoed unchanged in every output.

    `reasons` say why the test was ordered: each text and each code is an item of its own, as the file gives it.
    """

    placer_number: str = ""
    filler_number: str = ""
    accession_number: str = ""
    visit_number: str = ""
    study_uid: str = ""
    account_number: str = ""
    echo: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    reasons: tuple[str, ...] = field(default=(), repr=False)  # patient data, so never shown or logged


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
    cart_id: str = ""  # the site's own name or number for the cart
    department: str = ""


@dataclass(frozen=True)
class Filters:
    """The cart's filter settings, where stated."""

    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    notch_hz: float | None = None


@dataclass(frozen=True)
class Source:
    """The input that an ECG was read from."""

    format: str = "array"
    sha256: str | None = None


_Record = TypeVar("_Record", Patient, Order, Acquisition)


def filled(first: _Record, second: _Record) -> _Record:
    """`first`, with what it leaves empty taken from `second`."""
    values = {name: vars(second)[name] for name, value in vars(first).items() if value in ("", None, ())}
    if "echo" in vars(first):
        values["echo"] = {**vars(second)["echo"], **vars(first)["echo"]}
    return replace(first, **values)


def is_placeholder_id(patient_id: str) -> bool:
    """Whether an ID is of the kind that is typed for many different patients, and so identifies none."""
    return bool(_PLACEHOLDER_ID.fullmatch(patient_id.strip()))


def parse_sex(text: str | None) -> Sex | None:
    """Sex from M, F, or the word in English or a few other languages, in any case; anything else is unknown."""
    return _SEXES.get((text or "").strip().casefold())
