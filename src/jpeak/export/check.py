"""Has hl7apy check the structure of an ORU. That takes far longer than building one, so it is done on a sample."""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.exceptions import HL7apyException
from hl7apy.parser import parse_message

from jpeak.errors import ConfigError
from jpeak.export.oru import build_oru
from jpeak.export.profile import OruProfile
from jpeak.export.stamp import Stamp
from jpeak.model import J_LEADS, LEADS, Acquisition, Ecg, Measurements, Order, Patient
from jpeak.result import Bite, LeadFinding, Provenance, Result
from jpeak.wire import hl7

SAMPLE_PDF = b"%PDF-1.4\n%%EOF\n"


def check_profile(profile: OruProfile) -> None:
    """Raise ConfigError unless the profile gives a valid ORU^R01 of its version."""
    check_structure(build_oru(*sample(), pdf=SAMPLE_PDF, profile=profile))


def check_structure(message: bytes) -> None:
    """Raise ConfigError for a missing, unknown or misplaced segment, field or component."""
    ours = hl7.parse(message)
    fault = f"not a valid HL7 v{ours.header.get(12)} message"
    text = "\r".join(segment.line for segment in ours.segments)
    try:
        # Strict parsing refuses any value over 199 characters, and so every PDF. `validate` applies the grammar.
        theirs = parse_message(text, validation_level=VALIDATION_LEVEL.TOLERANT)
        theirs.validate()
    except HL7apyException as error:
        raise ConfigError(f"{fault}: {error}") from error
    if list(_segment_names(theirs)) != [segment.name for segment in ours.segments]:
        raise ConfigError(f"{fault}: a segment is out of place")  # hl7apy drops it without a word


def sample() -> tuple[Ecg, Result, Stamp]:
    """An invented positive result, the one in docs/hl7.md. Its numbers were not measured from its blank ECG."""
    taken = datetime(2024, 3, 5, 9, 30)
    ecg = Ecg(
        np.zeros((len(LEADS), 5000)),
        500.0,
        Patient("SAMPLE-1", "SAMPLE", "Sample", "Notch", birth_date=date(1990, 1, 1), sex="M"),
        Order("PLACER-1", "FILLER-1", "ACCESSION-1", "VISIT-1", "2.25.1"),
        Acquisition(taken),
    )
    leads = dict.fromkeys(J_LEADS, LeadFinding(rejection="s_wave"))
    for name, jp_uv in (("II", 180.0), ("aVF", 165.0), ("III", 150.0)):
        leads[name] = LeadFinding("notch", qualifies=True, jp_uv=jp_uv, st_type="ascending")
    result = Result(
        "positive",
        "consensus",
        Provenance("array", None, ecg.patient.id, taken, 10.0, (0.0, 10.0), ()),
        territories=("inferior",),
        st_type="ascending",
        morphology_type="A",
        measurements=Measurements(60, 100, 160, 92, 94, 400, 400, 400, 55, 60, 45),
        leads=leads,
        bite=Bite(64.0, 22.0, 9000.0),
        observations=("inferior_notch",),
        t_r_ratio=0.28,
        shanghai_ecg_points=1.0,
    )
    return ecg, result, Stamp("SAMPLE234567ABCD", datetime(2024, 3, 5, 9, 30, 12, tzinfo=UTC))


def _segment_names(group: Any) -> Iterator[str]:
    for child in group.children:
        yield from _segment_names(child) if child.classname == "Group" else [child.name]
