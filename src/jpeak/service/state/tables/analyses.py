"""The stored analyses, and their strips."""

from jpeak.result import Result
from jpeak.service.records.arrivals import Analysed
from jpeak.service.records.rows import AnalysisRow
from jpeak.service.state import packing
from jpeak.service.state.database import State


def get(state: State, analysis_id: int) -> AnalysisRow:
    (row,) = state.all(AnalysisRow, "SELECT * FROM analyses WHERE id = ?", analysis_id)
    return row


def result(state: State, analysis_id: int) -> Result:
    """Without its strip."""
    return packing.unpack(Result, get(state, analysis_id).content)


def load(state: State, analysis_id: int) -> Analysed:
    strip = state.value("SELECT content FROM strips WHERE analysis_id = ?", analysis_id)
    return Analysed(result(state, analysis_id), strip)


def add(state: State, result_id: str, version: int, analysed: Analysed) -> int:
    values = {"result_id": result_id, "version": version, "has_evidence": True}
    analysis_id = state.insert("analyses", values | {"content": analysed.packed or packing.pack(analysed.result)})
    if analysed.strip:
        state.insert("strips", {"analysis_id": analysis_id, "content": analysed.strip})
    return analysis_id


def expire_strips(state: State, result_id: str) -> None:
    """Delete a result's strips, unless one of its inputs is still kept."""
    state.write(
        "DELETE FROM strips WHERE analysis_id IN (SELECT id FROM analyses WHERE result_id = ?1) AND NOT EXISTS"
        " (SELECT 1 FROM versions v JOIN ecgs ON ecgs.id = ecg_id WHERE v.result_id = ?1 AND file != '')",
        result_id,
    )


def replace_unreported(state: State, analysis_id: int, content: bytes) -> None:
    """Only for a backfilled result, which no one has seen, when it is compared with its prior."""
    state.write("UPDATE analyses SET content = ? WHERE id = ?", content, analysis_id)
