"""Results and patients that every export is tried on."""

from dataclasses import replace
from datetime import datetime

from hypothesis import strategies as st

from jpeak.export.check import sample
from jpeak.export.profile import load_profile
from jpeak.model import Acquisition, Order, Patient
from jpeak.result import CAUTIONS, OBSERVATIONS, REVIEW_REASONS, Result

ECG, POSITIVE, STAMP = sample()
PDF = b"%PDF-1.4\n" + bytes(range(256)) * 400  # of odd length, and past the nominal size of an ED
UNMEASURED = Result("manual_review", "consensus", POSITIVE.source, reasons=REVIEW_REASONS)
RESULTS = {
    "positive": POSITIVE,
    "every_code": replace(POSITIVE, cautions=CAUTIONS, observations=OBSERVATIONS, borderline=True),
    "negative": Result("negative", "glasgow", POSITIVE.source, measurements=POSITIVE.measurements),
    "excluded": Result("excluded", "consensus", POSITIVE.source, reasons=("wide_qrs", "paced")),
    "unmeasured": UNMEASURED,
}
ANONYMOUS = replace(ECG, patient=Patient(), order=Order(), acquisition=Acquisition())
FROM_DICOM = replace(
    ECG,
    acquisition=Acquisition(
        datetime.fromisoformat("2024-03-05T09:30:00+02:00"),
        series_uid="2.25.2",
        instance_uid="2.25.3",
        sop_class_uid="1.2.840.10008.5.1.4.1.1.9.1.1",
    ),
)
NAMES = ["a|b^c~d\\e&f=g", "two\r\nlines", "Иванова", "C:\\F\\x\\.br\\", "end\x1c\rMSH|", "山田", "Long" * 40]
TEXT = st.text(st.sampled_from('|^~\\&\r\n\x1c=,$" Я') | st.characters(codec="utf-8"), min_size=1, max_size=30)


def with_patient(**values):
    return replace(ECG, patient=replace(ECG.patient, **values))


def with_order(**values):
    return replace(FROM_DICOM, order=replace(ECG.order, **values))


def site_profile(folder, text):
    path = folder / "oru.toml"
    path.write_text(text, encoding="utf-8")
    return load_profile(path)
