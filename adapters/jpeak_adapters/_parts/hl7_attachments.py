"""ECG files inside ED or text fields."""

import re
from collections.abc import Callable
from itertools import groupby

from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.wire.hl7 import Segment, unescape
from jpeak.wire.input import Input
from jpeak.wire.samples import from_base64
from jpeak_adapters._parts.embedded import is_pdf

MAX_ATTACHMENTS = 8  # in one file, besides pictures: a message has the ECG in one or two formats
MAX_PARTS = 2000  # of one attachment; the largest file makes 500 parts of the 64 kB that a field may hold
MIN_FILE_CHARS = 2000  # shorter text cannot hold an ECG

_TEXT_TYPES = ("TX", "FT", "ST")
_XML_START = re.compile(r"[\s\ufeff]*<(?:\?xml|!DOCTYPE|[A-Za-z])")
_PICTURES = ("JPEG", "PNG", "TIFF", "GIF", "RTF", "HTML")
_UNSUPPORTED = "not a supported ECG format"


def attachment_runs(rows: list[Segment], printouts: bool) -> list[list[Segment]]:
    """The rows of each attachment that may be an ECG. A long file may be split over consecutive rows."""
    skipped = _PICTURES if printouts else (*_PICTURES, "PDF")
    filled = (row for row in rows if row.get(2) == "ED" and row.raw(5) and row.get(5, 3).upper() not in skipped)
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


def embedded_ecgs(runs: list[list[Segment]], file: Input, printouts: bool) -> list[Ecg]:
    """The ECGs among the attachments. Other files are passed over, but a damaged ECG is an error."""

    def read(data: bytes) -> Ecg:
        if is_pdf(data) != printouts:
            raise ReadError(_UNSUPPORTED)
        return file.read_embedded(data)

    outcomes = [outcome for run in runs for outcome in _read_run(run, read)]
    causes = [str(each) for each in outcomes if isinstance(each, ReadError) and str(each) != _UNSUPPORTED]
    if printouts and causes and not any(isinstance(outcome, Ecg) for outcome in outcomes):
        cause = causes[0].removeprefix("no waveform: ")
        raise ReadError(f"no waveform: the HL7 message holds no ECG samples, nor do its attachments: {cause}")
    for outcome in outcomes:
        if isinstance(outcome, ReadError) and not str(outcome).startswith((_UNSUPPORTED, "no waveform")):
            raise ReadError(f"the embedded file cannot be read: {outcome}")
    return [outcome for outcome in outcomes if isinstance(outcome, Ecg)]


def _read_run(rows: list[Segment], read: Callable[[bytes], Ecg]) -> list[Ecg | ReadError]:
    if rows[0].get(2) in _TEXT_TYPES:
        texts = [row.text(5) for row in rows]
        # Rows of one length were cut from the text at any place. Others are its lines.
        is_cut = any(len(set(map(len, each[:-1]))) == 1 for each in (texts, [row.raw(5) for row in rows]))
        return [_attempt([("A", ("" if is_cut else "\n").join(texts))], read)]
    if sum(row.repetitions(5) for row in rows) > MAX_PARTS:
        raise ReadError(f"an attachment is over the limit of {MAX_PARTS:,} parts")
    parts = [part for row in rows for part in _parts(row)]
    alone = [_attempt([part], read) for part in parts] if 1 < len(parts) <= MAX_ATTACHMENTS else []
    if any(isinstance(outcome, Ecg) for outcome in alone[1:]):
        return alone
    whole = _attempt(parts, read)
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


def _attempt(parts: list[tuple[str, str]], read: Callable[[bytes], Ecg]) -> Ecg | ReadError:
    try:
        return read(_decoded(parts[0][0], [text for _, text in parts]))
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
