"""What `jpeak backfill` runs in a worker process: read and analyse the ECGs of one file."""

from dataclasses import dataclass

from jpeak.batch.pool import Failure, failure_of
from jpeak.batch.sources import EcgFile, load_each, numbered
from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.service.processing.plan import Plan
from jpeak.service.records.arrivals import Examined
from jpeak.service.results.identity import IdRules


@dataclass(frozen=True)
class ArchiveJob:
    plan: Plan
    rules: IdRules

    def __call__(self, file: EcgFile) -> dict[str, Examined | Failure]:
        """By the name of each ECG, since an HL7 batch holds several."""
        return {numbered(file.name, number): self._examined(ecg) for number, ecg in load_each(file)}

    def _examined(self, ecg: Ecg | ReadError) -> Examined | Failure:
        from jpeak.service.processing.worker import examine  # only the workers load the analysis

        if isinstance(ecg, ReadError):
            return failure_of(ecg)
        if ecg.from_printout and not self.plan.printout_inbounds:
            return Failure("unreadable", "it is a printout, and no [[inbound]] table has printouts = true")
        try:
            return examine(ecg, self.plan, self.rules, as_history=True)
        except Exception as error:
            return failure_of(error)
