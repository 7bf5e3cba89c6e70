"""A model of a hospital, which knows nothing of how jpeak works: whose each ECG is, and what its EHR's charts hold."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache

import numpy as np

from jpeak.model import Acquisition, Order, Patient
from samples.writers import write_dicom, write_hl7v2, write_muse
from tests.service.harness import make_ecg

WRITERS = {"hl7": write_hl7v2, "dicom": write_dicom, "muse": write_muse}
RETRACTIONS = ("wrong", "deleted", "cancelled", "cancelled order")
SAMPLES = 1250  # 2.5 s, which is quick to read


@cache
def _beats():
    return make_ecg(0).uv[:, :SAMPLES]


def recording(number, patient_id, family_name="Sample"):
    """An ECG with a waveform, a time and an order that no other number has."""
    ecg = make_ecg(number)
    uv = np.roll(_beats(), number % 400, axis=1)
    uv[6, :32] += [20 * (number >> bit & 1) for bit in range(32)]
    return replace(
        ecg,
        uv=uv,
        patient=Patient(patient_id, "", family_name, "Secretname", birth_date=date(1971, 2, 3), sex="M"),
        order=Order(f"O{number}"),
        acquisition=Acquisition(datetime(2025, 1, 1) + timedelta(minutes=number)),
    )


def message(kind, *segments, control_id="1", processing_id="P", sent="20250101"):
    header = f"MSH|^~\\&|HIS||||{sent}||{kind}|{control_id}|{processing_id}|2.5.1"
    return "".join(f"{segment}\r" for segment in (header, *segments)).encode()


def with_fields(data, **fields):
    """An HL7 message with other fields in every segment of a name, as in `OBX_11="W"`."""
    segments = [line.split("|") for line in data.decode().split("\r") if line]
    for place, value in fields.items():
        name, number = place.split("_")
        index = int(number) - (name == "MSH")
        for segment in (each for each in segments if each[0] == name):
            segment += [""] * (index + 1 - len(segment))
            segment[index] = value
    return "".join("|".join(segment) + "\r" for segment in segments).encode()


def findings_of(oru):
    """The code and value of each coded or numeric row of an ORU, with the verdict first. A null is no value."""
    rows = [line.split("|") for line in oru.data.decode().split("\r") if line.startswith("OBX")]
    return tuple(
        (row[3].partition("^")[0], row[5].partition("^")[0].strip('"')) for row in rows if row[2] in ("CWE", "CE", "NM")
    )


class Hospital:
    """The ECG system and the registration desk. Each method changes the truth, and returns the message that says so.

    With `dated`, MSH-7 is the time of sending. Otherwise an ECG's repeats its recording time, as some carts' do.
    """

    def __init__(self, *, dated=False):
        self._dated, self._families = dated, {}
        self.owners = {}  # by recording; None once it is taken back
        self.names = {}
        self.survivors = {}  # by retired patient ID
        self._serial = itertools.count(1)

    def chart(self, patient_id):
        while patient_id in self.survivors:
            patient_id = self.survivors[patient_id]
        return patient_id

    def family(self, patient_id):
        """The same for all the IDs that have ever been merged."""
        while patient_id in self._families:
            patient_id = self._families[patient_id]
        return patient_id

    def export(self, number, patient_id, form="hl7", family_name="Sample"):
        """A new ECG, a re-export, or a move to another patient. A retired ID may still be in use at the cart."""
        is_known = self.owners.get(number) and self.chart(self.owners[number]) == self.chart(patient_id)
        if not is_known or patient_id not in self.survivors:
            self.names[number] = family_name
        self.owners[number] = patient_id
        return self._written(recording(number, patient_id, family_name), form)

    def export_unidentified(self, number, form="hl7"):
        return self._written(recording(number, "000000"), form)

    def retract(self, number, patient_id, how):
        """Under another patient than the ECG's present one, it changes nothing."""
        if self.owners.get(number) and self.chart(self.owners[number]) == self.chart(patient_id):
            self.owners[number] = None
        if how == "cancelled order":
            return self._message("ORM^O01", f"PID|1||{patient_id}", f"ORC|CA|O{number}")
        fields = {"wrong": {"OBX_11": "W"}, "deleted": {"OBX_11": "D"}, "cancelled": {"OBR_25": "X"}}[how]
        return with_fields(self._written(recording(number, patient_id), "hl7"), **fields)

    def merge(self, old, new, event="A40"):
        """Both must be IDs that are in use."""
        self.survivors[old] = new
        if self.family(old) != self.family(new):
            self._families[self.family(old)] = self.family(new)
        return self._message(f"ADT^{event}", f"EVN|{event}", f"PID|1||{new}", f"MRG|{old}")

    def unmerge(self, old):
        return self._message("ADT^A37", f"PID|1||{old}", f"PID|2||{self.survivors.pop(old)}")

    def merge_internal_numbers(self, old, new):
        """These are of another type, and only happen to equal two record numbers."""
        return self._message("ADT^A40", f"PID|1||Q^^^^MR~{new}^^^^PI", f"MRG|{old}^^^^PI")

    def cancel_another_order(self, number, placer):
        """Of the ECG's patient, and for the very time of the ECG."""
        taken = recording(number, "").acquisition.time
        segments = f"PID|1||{self.owners[number]}", f"ORC|CA|{placer}", f"OBR|1|{placer}|||||{taken:%Y%m%d%H%M%S}"
        return self._message("ORM^O01", *segments)

    def expected(self):
        return Counter((self.chart(owner), f"O{number}") for number, owner in self.owners.items() if owner)

    def _message(self, kind, *segments):
        serial = next(self._serial)
        return message(kind, *segments, control_id=serial, **self._sent("sent", serial))

    def _sent(self, name, serial):
        return {name: f"{datetime(2026, 1, 1) + timedelta(seconds=serial):%Y%m%d%H%M%S}"} if self._dated else {}

    def _written(self, ecg, form):
        serial = next(self._serial)  # each export has its own bytes
        data = WRITERS[form](replace(ecg, acquisition=replace(ecg.acquisition, institution=f"Ward {serial}")))
        return with_fields(data, MSH_10=str(serial), **self._sent("MSH_7", serial)) if form == "hl7" else data


@dataclass
class Entry:
    patient_id: str
    order: str
    family_name: str
    status: str  # OBX-11


class Charts:
    """An EHR. It files by filler number, drops a control ID that it has, and notes what no EHR should be sent."""

    def __init__(self, chart, family=None):
        self.entries, self.faults, self.tally = {}, [], Counter()
        self._chart, self._family, self._fillers = chart, family or chart, {}

    def take(self, oru):
        filler = oru.field("OBR", 3)
        entry = Entry(oru.patient_id, oru.field("OBR", 2), oru.field("PID", 5), oru.field("OBX", 11))
        if oru.control_id in self._fillers:
            self.tally["sent again"] += 1
            self._require(self._fillers[oru.control_id] == (filler, entry.status), "one control ID for two messages")
            return
        self._fillers[oru.control_id] = (filler, entry.status)
        if before := self.entries.get(filler):
            self._require(before.status != "W", "a message after the withdrawal")
            self._require(before.status == "P" or entry.status != "P", "a preliminary after the final")
            self._require(before.order == entry.order, "one filler number for two ECGs")
            self._require(self._family(before.patient_id) == self._family(entry.patient_id), "a filler in two charts")
        self.tally["withdrawals" if entry.status == "W" else "amendments" if before else "first messages"] += 1
        self.entries[filler] = entry

    def standing(self):
        return [entry for entry in self.entries.values() if entry.status != "W"]

    def contents(self):
        return Counter((self._chart(entry.patient_id), entry.order) for entry in self.standing())

    def _require(self, condition, fault):
        if not condition:
            self.faults.append(fault)
