"""What to say of a file that no adapter recognises: what it seems to be, and what to do."""

import re

from jpeak.wire import csv_dialect, xml
from jpeak.wire.input import Input

_EXPORT = "export the ECG with its samples, as DICOM, XML, SCP-ECG, MFER, HL7 or CSV"
_PICTURE = f"a picture holds no samples, so {_EXPORT}"
_ARCHIVE = "give it to jpeak analyze or jpeak screen under a name that ends in {}, or unpack it"
_CONVERT = "convert a resting 12-lead ECG in it to CSV, or load it and use Ecg.from_array"
_SIGNATURES = {
    rb"\x89PNG": ("a PNG picture", _PICTURE),
    rb"\xff\xd8\xff": ("a JPEG picture", _PICTURE),
    rb"GIF8": ("a GIF picture", _PICTURE),
    rb"II\*\0|MM\0\*": ("a TIFF picture", _PICTURE),
    rb"BM.{4}\0{4}": ("a BMP picture", _PICTURE),
    rb"\xd0\xcf\x11\xe0|PK\x03\x04.*?(?:\[Content_Types\]|xl/|mimetype)": ("an Office file", "save the sheet as CSV"),
    rb"PK\x03\x04": ("a zip archive", _ARCHIVE.format(".zip")),
    rb".{257}ustar": ("a tar archive", _ARCHIVE.format(".tar or .tar.gz")),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": ("a compressed file", "unpack it first"),
    rb"\x93NUMPY": ("a NumPy array", _CONVERT),
    rb"\x89HDF": ("an HDF5 file", _CONVERT),
    rb"MATLAB ": ("a MATLAB file", _CONVERT),
    rb"PAR1": ("a Parquet table", _CONVERT),
    rb"0 {7}.{160}\d\d\.\d\d\.|\xffBIOSEMI": ("an EDF or BDF recording", _CONVERT),
    rb"ISHNE1": ("an ISHNE Holter recording", _CONVERT),
}
_SIGNATURE_BYTES = 512


def unrecognised(file: Input) -> str:
    return "not a supported ECG format: the file seems to be {}; {}".format(*_kind_and_advice(file))


def _kind_and_advice(file: Input) -> tuple[str, str]:
    if file.path and file.path.suffix in (".dat", ".mat") and file.path.with_suffix(".hea").is_file():
        return "the signal file of a WFDB record", "read the record by its .hea file"
    for signature, answer in _SIGNATURES.items():
        if re.match(signature, file.data[:_SIGNATURE_BYTES], re.DOTALL):
            return answer
    text = file.head.strip().rstrip("\0")
    if not text or re.search(r"[\0-\x08]", text):
        return "binary data of an unknown kind", _EXPORT
    if root := xml.root_name(file):
        return f"XML with the root element {root[:40]}", _EXPORT
    if text.startswith("<"):
        return "XML that is cut off before its root element", "send it again"
    if re.match(r'\{\s*["}]|\[\s*[\[{"]', text):
        return "JSON without a FHIR Observation that has SampledData", _EXPORT
    if '"resourceType"' in text:
        return "FHIR JSON after other text", "remove what stands before the first {"
    if rows := csv_dialect.find_numeric_rows(file.head):
        if rows.width < 8:
            return f"a table of {rows.width} columns of numbers", "a 12-lead ECG needs one column for each of 8 leads"
        return (
            f"a table of {rows.width} columns whose lead names are missing",
            "add a header line, or name the columns with --leads",
        )
    return "text with neither a table of samples nor a known header", _EXPORT
