"""ECG files inside ED or text fields, and the check that one belongs to the patient of its message."""

import re
import unicodedata
from itertools import groupby

from jpeak.errors import ReadError
from jpeak.model import Ecg, Patient, is_placeholder_id
from jpeak.wire.hl7 import Segment, unescape
from jpeak.wire.input import Input
from jpeak.wire.samples import from_base64

MAX_ATTACHMENTS = 8  # in one file, besides printouts: a message has the ECG in one or two formats
MAX_PARTS = 2000  # of one attachment; the largest file makes 500 parts of the 64 kB that a field may hold
MIN_FILE_CHARS = 2000  # shorter text cannot hold an ECG

_TEXT_TYPES = ("TX", "FT", "ST")
_XML_START = re.compile(r"[\s\ufeff]*<(?:\?xml|!DOCTYPE|[A-Za-z])")
_PRINTOUTS = ("PDF", "JPEG", "PNG", "TIFF", "GIF", "RTF", "HTML")
_UNSUPPORTED = "not a supported ECG format"


def attachment_runs(rows: list[Segment]) -> list[list[Segment]]:
    """The rows of each attachment that is not a printout. A long file may be split over consecutive rows."""
    filled = (row for row in rows if row.get(2) == "ED" and row.raw(5) and row.get(5, 3).upper() not in _PRINTOUTS)
    runs = [list(run) for _, run in groupby(filled, key=lambda row: (row.get(3), row.get(5, 2), row.get(5, 3)))]
    return runs + [run for run in _long_texts(rows) if _XML_START.match(run[0].text(5))]


def where_files_are_read(rows: list[Segment]) -> str:
    """What to add to the refusal of a message that has no samples, but may have been meant to."""
    if any(row.get(2) == "ED" for row in rows):
        return ", nor do its attachments"
    if any(row.get(2) == "RP" for row in rows):
        return "; a reference (RP) is not followed, so send the file in an ED field"
    return "; a file is read only from an ED field, or as XML in a text field" if _long_texts(rows) else ""


def _long_texts(rows: list[Segment]) -> list[list[Segment]]:
    runs = (list(run) for _, run in groupby((row for row in rows if row.get(2) in _TEXT_TYPES), lambda row: row.raw(3)))
    return [run for run in runs if sum(len(row.raw(5)) for row in run) >= MIN_FILE_CHARS]


def embedded_ecgs(runs: list[list[Segment]], file: Input) -> list[Ecg]:
    """The ECGs among the attachments. Other files are passed over, but a damaged ECG is an error."""
    outcomes = [outcome for run in runs for outcome in _read_run(run, file)]
    for outcome in outcomes:
        if isinstance(outcome, ReadError) and not str(outcome).startswith((_UNSUPPORTED, "no waveform")):
            raise ReadError(f"the embedded file cannot be read: {outcome}")
    return [outcome for outcome in outcomes if isinstance(outcome, Ecg)]


def _read_run(rows: list[Segment], file: Input) -> list[Ecg | ReadError]:
    if rows[0].get(2) in _TEXT_TYPES:
        texts = [row.text(5) for row in rows]
        # Rows of one length were cut from the text at any place. Others are its lines.
        is_cut = any(len(set(map(len, each[:-1]))) == 1 for each in (texts, [row.raw(5) for row in rows]))
        return [_attempt([("A", ("" if is_cut else "\n").join(texts))], file)]
    if sum(row.repetitions(5) for row in rows) > MAX_PARTS:
        raise ReadError(f"an attachment is over the limit of {MAX_PARTS:,} parts")
    parts = [part for row in rows for part in _parts(row)]
    alone = [_attempt([part], file) for part in parts] if 1 < len(parts) <= MAX_ATTACHMENTS else []
    if any(isinstance(outcome, Ecg) for outcome in alone[1:]):
        return alone
    whole = _attempt(parts, file)
    return alone[:1] if isinstance(whole, ReadError) and alone and isinstance(alone[0], Ecg) else [whole]


def _parts(row: Segment) -> list[tuple[str, str]]:
    """The encoding and the data of each repetition."""
    parts = []
    for repetition in row.raw(5).split(row.delimiters.repetition):
        raw = repetition.split(row.delimiters.component, 7)
        fields = [unescape(text, row.delimiters, row.codec) for text in raw]
        # Senders often drop or add a leading component, so the encoding is found by its name.
        at = next((at for at, name in enumerate(fields[:-1]) if name.upper() in ("BASE64", "HEX")), None)
        if at is None and len(fields) >= 5 and fields[3].upper() == "A":
            parts.append(("A", row.delimiters.component.join(fields[4:])))
        else:
            parts.append(("BASE64", max(fields, key=len)) if at is None else (fields[at].upper(), fields[at + 1]))
    return parts


def _attempt(parts: list[tuple[str, str]], file: Input) -> Ecg | ReadError:
    try:
        return file.read_embedded(_decoded(parts[0][0], [text for _, text in parts]))
    except ReadError as error:
        return ReadError(str(error))  # without the traceback, which would keep the whole file in memory


def _decoded(encoding: str, texts: list[str]) -> bytes:
    if encoding == "A":
        return "".join(texts).encode()
    if encoding == "HEX":
        try:
            return bytes.fromhex("".join(texts))
        except ValueError:
            raise ReadError("the ED field is not valid hexadecimal") from None
    if not any(text.rstrip().endswith("=") for text in texts[:-1]):
        texts = ["".join(texts)]
    return b"".join(from_base64(text, "the ED field") for text in texts)


def check_same_patient(stated: Patient, stated_ids: list[str], embedded: Patient, file: Input) -> None:
    """Refuse an attachment that names another patient than PID does."""
    ids_compared = bool(stated_ids and embedded.id) and not is_placeholder_id(embedded.id)
    ours, theirs = _name_parts(stated), _name_parts(embedded)
    # Carts cut long names short, and people swap the two fields.
    alike = [any(one.startswith(other) or other.startswith(one) for other in theirs) for one in ours]
    differences = {
        "ID": stated_ids and embedded.id and embedded.id not in stated_ids,
        "birth date": stated.birth_date and embedded.birth_date and stated.birth_date != embedded.birth_date,
        # Under one ID, one changed name is a marriage or a spelling; two are another person.
        "name": ours
        and theirs
        and (
            not any(alike) and len(ours) == len(theirs) == 2
            if ids_compared
            else sum(alike) < min(len(ours), len(theirs))
        ),
        "sex": not ids_compared and stated.sex and embedded.sex and stated.sex != embedded.sex,
    }
    if differing := [name for name, differs in differences.items() if differs]:
        raise ReadError(f"the patient in PID and the one in the embedded file differ ({', '.join(differing)})")
    if (ours and theirs and not all(alike)) or (stated.sex and embedded.sex and stated.sex != embedded.sex):
        file.warn("the name or sex in the embedded file is not exactly that in PID; PID was used", "uncertain_identity")


def _name_parts(patient: Patient) -> list[str]:
    """Family and given name without case, accents or punctuation."""
    folded = (unicodedata.normalize("NFKD", name).casefold() for name in (patient.family_name, patient.given_name))
    return [letters for name in folded if (letters := "".join(filter(str.isalnum, name)))]
