"""Reads and analyses a stored input the way the service does. It runs in a worker, and for the review page."""

import codecs
import hashlib
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from jpeak.analysis.pipeline import analyze
from jpeak.analysis.prior import compare
from jpeak.model import Ecg
from jpeak.reading import read
from jpeak.result import Result
from jpeak.service.processing.jobs import Plan, Source
from jpeak.wire import hl7


class Loader:
    """Keeps the last ECG and its result, since a worker's next question is mostly about them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._read: tuple[Path, Ecg] | None = None
        self._analysed: tuple[object, Result] | None = None

    def read(self, path: Path, charset: str | None) -> Ecg:
        if self._read is None or self._read[0] != path:
            self._read = path, read_input(path.read_bytes(), charset)
        return self._read[1]

    def load(self, source: Source) -> tuple[Ecg, Result]:
        ecg = in_site_zone(source.envelope.around(self.read(source.path, source.charset)), self._plan)
        key = (source.path, ecg.patient, str(ecg.acquisition.time))
        if self._analysed is None or self._analysed[0] != key:
            self._analysed = key, analyse(ecg, self._plan)
        result = self._analysed[1]
        return ecg, compare(result, source.prior) if source.prior else result


def load(source: Source, plan: Plan) -> tuple[Ecg, Result]:
    """A version's ECG and jpeak's own result, as they are rendered. Raises ReadError or OSError."""
    return Loader(plan).load(source)


def read_input(data: bytes, charset: str | None) -> Ecg:
    if not charset or not hl7.looks_like_hl7(data):
        return read(data)
    # The reader knows no site's character set, but it does believe a byte-order mark.
    lines = [line.line for part in hl7.split_messages(data) for line in hl7.parse(part, charset).segments]
    ecg = read(codecs.BOM_UTF8 + hl7.encode(lines))
    return replace(ecg, source=replace(ecg.source, sha256=hashlib.sha256(data).hexdigest()))


def analyse(ecg: Ecg, plan: Plan) -> Result:
    options = plan.analysis
    return analyze(ecg, plan.criteria, median=options.median, detector=options.detector, mains=options.mains)


def in_site_zone(ecg: Ecg, plan: Plan) -> Ecg:
    time = ecg.acquisition.time
    return replace(ecg, acquisition=replace(ecg.acquisition, time=time and site_time(time, plan)))


def site_time(time: datetime, plan: Plan) -> datetime:
    """In the site's zone, if it has one. A time with no offset is taken to be in it already."""
    if plan.time_zone:
        zone = ZoneInfo(plan.time_zone)
        with suppress(OverflowError):  # a cart's clock at the very end of the calendar
            local = time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)
            if len(f"{local:%z}") == len("+0000"):  # a date before time zones has an offset that no format can hold
                return local
    return time
