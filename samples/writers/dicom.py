"""DICOM 12-lead ECG waveform objects."""

import io
from collections.abc import Sequence

from pydicom import Dataset, FileMetaDataset, dcmwrite, uid

from jpeak.model import LEADS, Ecg, Signal
from samples.writers.common import LEAD_NUMBERS, MISSING, counts, show, waveforms, when

_MEASUREMENTS = {
    "hr_bpm": ("5.10.2.5-1", "Ventricular Heart Rate", "/min"),
    "pr_ms": ("5.13.5-7", "PR Interval", "ms"),
    "qrs_ms": ("5.13.5-9", "QRS Duration", "ms"),
    "qt_ms": ("5.13.5-11", "QT Interval", "ms"),
}


def write_dicom(ecg: Ecg, leads: Sequence[str] = LEADS) -> bytes:
    return encode(dicom_dataset(ecg, leads))


def encode(dataset: Dataset, syntax: uid.UID = uid.ExplicitVRLittleEndian) -> bytes:
    """A DICOM file. The bytes of the samples are written as they are, whatever the syntax."""
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    buffer = io.BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return buffer.getvalue()


def dicom_dataset(ecg: Ecg, leads: Sequence[str] = LEADS) -> Dataset:
    patient, order, acquisition = ecg.patient, ecg.order, ecg.acquisition

    def new_uid(role: str) -> str:  # the same for the same ECG, and for no other
        return uid.generate_uid(
            entropy_srcs=[role, repr((patient, order, acquisition)), counts(ecg.uv, LEADS).tobytes().hex()]
        )

    day, clock = when(acquisition.time, "%Y%m%d"), when(acquisition.time, "%H%M%S")
    dataset = _item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=acquisition.sop_class_uid or uid.TwelveLeadECGWaveformStorage,
        SOPInstanceUID=acquisition.instance_uid or new_uid("instance"),
        SeriesInstanceUID=acquisition.series_uid or new_uid("series"),
        StudyInstanceUID=order.study_uid or new_uid("study"),
        StudyDate=day,
        StudyTime=clock,
        ContentDate=day,
        ContentTime=clock,
        AcquisitionDateTime=when(acquisition.time, "%Y%m%d%H%M%S%z"),
        AccessionNumber=order.accession_number,
        Modality="ECG",
        Manufacturer=acquisition.manufacturer,
        ManufacturerModelName=acquisition.device,
        InstitutionName=acquisition.institution,
        ReferringPhysicianName="",
        PatientName=f"{patient.family_name}^{patient.given_name}^{patient.middle_name}".rstrip("^"),
        PatientID=patient.id,
        IssuerOfPatientID=patient.issuer,
        PatientBirthDate=when(patient.birth_date, "%Y%m%d"),
        PatientSex=patient.sex or "",
        PatientAge="" if patient.age_years is None else f"{int(patient.age_years):03d}Y",
        AdmissionID=order.visit_number,
        PlacerOrderNumberImagingServiceRequest=order.placer_number,
        FillerOrderNumberImagingServiceRequest=order.filler_number,
        StudyID="1",
        SeriesNumber=1,
        InstanceNumber=1,
        AcquisitionContextSequence=[],
        WaveformSequence=[_multiplex(ecg, kind, *waveform, leads) for kind, waveform in waveforms(ecg).items()],
    )
    notes = [_item(UnformattedTextValue=line, ReferencedWaveformChannels=[1, 0]) for line in ecg.cart.statements]
    for name, (value, meaning, unit) in _MEASUREMENTS.items():
        if (measured := getattr(ecg.cart.measurements, name)) is not None:
            notes.append(
                _item(
                    ConceptNameCodeSequence=code(value, "SCPECG", meaning),
                    MeasurementUnitsCodeSequence=code(unit, "UCUM", unit),
                    NumericValue=show(measured),
                    ReferencedWaveformChannels=[1, 0],
                )
            )
    if notes:
        dataset.WaveformAnnotationSequence = notes
    return dataset


def code(value: str, scheme: str, meaning: str) -> list[Dataset]:
    item = _item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)
    if scheme == "SCPECG":
        item.CodingSchemeVersion = "1.3"
    return [item]


def _item(**values: object) -> Dataset:
    item = Dataset()
    item.update(values)
    return item


def _multiplex(ecg: Ecg, kind: str, uv: Signal, sampling_hz: float, leads: Sequence[str]) -> Dataset:
    channels = [
        _item(
            ChannelSourceSequence=code(f"5.6.3-9-{LEAD_NUMBERS[name]}", "SCPECG", f"Lead {name}"),
            ChannelSensitivity="1",
            ChannelSensitivityUnitsSequence=code("uV", "UCUM", "microvolt"),
            ChannelSensitivityCorrectionFactor="1",
            ChannelBaseline="0",
            ChannelSampleSkew="0",
            WaveformBitsStored=16,
            FilterLowFrequency=show(ecg.filters.highpass_hz),
            FilterHighFrequency=show(ecg.filters.lowpass_hz),
            NotchFilterFrequency=show(ecg.filters.notch_hz),
        )
        for name in leads
    ]
    multiplex = _item(
        WaveformOriginality="ORIGINAL" if kind == "rhythm" else "DERIVED",
        MultiplexGroupLabel="RHYTHM" if kind == "rhythm" else "MEDIAN BEAT",
        NumberOfWaveformChannels=len(leads),
        NumberOfWaveformSamples=uv.shape[1],
        SamplingFrequency=show(sampling_hz),
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
    )
    stored = counts(uv, leads)
    if (stored == MISSING).any():
        multiplex.add_new("WaveformPaddingValue", "OW", MISSING.to_bytes(2, "little", signed=True))
    multiplex.add_new("WaveformData", "OW", stored.T.astype("<i2").tobytes())
    return multiplex
