import os
import zipfile

import numpy as np
import pytest

from jpeak.batch.sources import find, load
from jpeak.errors import ConfigError, ReadError
from samples.writers import write_wfdb


def names(archive, root):
    return sorted(os.path.relpath(file.name, root) for file in find(str(archive)))


def test_folders_globs_and_links(tmp_path):
    for name in ("a.xml", "b.dcm", "in/c.xml", "in/deep/d.xml", "[1]/e.xml", ".hidden/f.xml", "in/Thumbs.db"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "in/loop").symlink_to(tmp_path)
    assert names(tmp_path, tmp_path) == ["[1]/e.xml", "a.xml", "b.dcm", "in/c.xml", "in/deep/d.xml"]
    assert names(tmp_path / "*.xml", tmp_path) == ["a.xml"]
    assert names(tmp_path / "in/**/*.xml", tmp_path) == ["in/c.xml", "in/deep/d.xml"]
    assert names(tmp_path / "[1]/*", tmp_path) == ["[1]/e.xml"]
    with pytest.raises(ConfigError, match="no such file"):
        names(tmp_path / "*.scp", tmp_path)


def test_what_cannot_be_listed_is_a_failure_with_a_cause(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "dangling").symlink_to("nowhere")
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    problems = sorted(file.problem.partition(":")[0] for file in find(str(tmp_path)))
    assert problems == ["a damaged zip file", "cannot be opened", "not a regular file"]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("signal_file", ["r.dat", "samples.dat"])
def test_a_wfdb_record_is_one_candidate(tmp_path, ecgs, zipped, signal_file):
    record = write_wfdb(ecgs["negative"], "r")
    files = {
        "r.hea": record["r.hea"].replace(b"r.dat", signal_file.encode()),
        signal_file: record["r.dat"],
        "r.atr": b"",
    }
    if zipped:
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            for name, data in files.items():
                archive.writestr(f"records/{name}", data)
    else:
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
    (file,) = find(str(tmp_path))
    assert file.name.endswith("r.hea")
    assert np.allclose(load(file).lead("II"), ecgs["negative"].lead("II"), atol=0.5)


def test_zip_members_that_cannot_be_read_say_why(tmp_path, ecgs, monkeypatch):
    monkeypatch.setattr("jpeak.batch.archives.MAX_FILE_BYTES", 5000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.zip", b"")
        archive.writestr("huge.xml", bytes(10**6))
        archive.writestr("r.hea", write_wfdb(ecgs["negative"], "r")["r.hea"])
    for file, message in zip(find(str(tmp_path)), ("inside a zip", "too large", "lacks r.dat"), strict=True):
        with pytest.raises(ReadError, match=message):
            load(file)
