import os
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.files import MAX_STEM_BYTES, safe_stem, write_atomically, write_together


@pytest.mark.parametrize("durable", [False, True])
def test_a_write_replaces_the_file_and_leaves_nothing_else(tmp_path, durable):
    path = tmp_path / ("n" * 255)
    for data in (b"old", b"new"):
        write_atomically(path, data, durable=durable, mode=0o600)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_without_a_mode_the_file_is_like_any_other(tmp_path):
    write_atomically(tmp_path / "ours", b"")
    (tmp_path / "plain").write_bytes(b"")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"new", durable=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_files_written_together_appear_all_or_not_at_all(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(OSError, match="directory"):
        write_together({tmp_path / "a": b"1", tmp_path / "b": b"2", tmp_path / "c": b"3"})
    assert list(tmp_path.iterdir()) == [tmp_path / "b"]


@pytest.mark.parametrize(
    ("text", "stem"),
    [
        ("ECG-12_a.b", "ECG-12_a.b"),
        ("../../x", "_.._x"),
        ("Иван 7", "Иван_7"),
        ("", "_"),
        ("nul", "_nul"),
        ("a:b.", "a_b"),
    ],
)
def test_safe_stems(text, stem):
    assert safe_stem(text) == stem


@given(st.text(), st.integers(1, 300))
def test_any_text_gives_one_visible_file_name(text, repeats):
    stem = safe_stem(text * repeats)
    assert 0 < len(stem.encode()) <= MAX_STEM_BYTES + 1
    assert stem[0] not in ".-"
    assert stem.isprintable()
    assert not set(stem) & set('/\\:*?"<>| ')
