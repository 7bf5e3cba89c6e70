"""Each physician's unsigned draft of each result."""

from jpeak.review.draft import Draft
from jpeak.service.state.codec import decode, storable
from jpeak.service.state.database import State


def get(state: State, login: str, result_id: str) -> Draft | None:
    text = state.value("SELECT content FROM drafts WHERE login = ? AND result_id = ?", storable(login), result_id)
    return decode(Draft, text) if text else None


def of_user(state: State, login: str) -> set[str]:
    """The IDs of the results."""
    return {result_id for (result_id,) in state.rows("SELECT result_id FROM drafts WHERE login = ?", storable(login))}


def put(state: State, login: str, result_id: str, draft: Draft | None) -> None:
    if draft is None:
        state.write("DELETE FROM drafts WHERE login = ? AND result_id = ?", storable(login), result_id)
    else:
        state.insert("drafts", {"login": storable(login), "result_id": result_id, "content": draft}, replace=True)


def expire(state: State) -> None:
    """A comment can name the patient, and a result past retention cannot be signed."""
    state.write("DELETE FROM drafts WHERE NOT (SELECT has_input FROM results WHERE id = result_id)")
