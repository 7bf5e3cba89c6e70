"""Writers that turn an `Ecg` into each file format that jpeak reads. They make the samples and feed the tests.

Each stores 1 uV a count, so a recording in whole microvolts comes back exactly. They are not part of the wheel.
"""

from samples.writers.dicom import write_dicom
from samples.writers.fhir import write_fhir
from samples.writers.hl7v2 import write_hl7v2, write_hl7v2_embedded
from samples.writers.mfer import write_mfer
from samples.writers.scp import write_scp
from samples.writers.table import write_table
from samples.writers.wfdb import write_wfdb
from samples.writers.xml.aecg import write_aecg
from samples.writers.xml.cardiosoft import write_cardiosoft
from samples.writers.xml.mortara import write_mortara
from samples.writers.xml.muse import write_muse
from samples.writers.xml.philips import write_philips
from samples.writers.xml.sapphire import write_sapphire
from samples.writers.xml.schiller import write_schiller

__all__ = [
    "write_aecg",
    "write_cardiosoft",
    "write_dicom",
    "write_fhir",
    "write_hl7v2",
    "write_hl7v2_embedded",
    "write_mfer",
    "write_mortara",
    "write_muse",
    "write_philips",
    "write_sapphire",
    "write_schiller",
    "write_scp",
    "write_table",
    "write_wfdb",
]
