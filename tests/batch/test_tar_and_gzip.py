"""Tar archives and gzip files as inputs, and what tells a resumed job that a file has changed."""

import gzip
import io
import os
import tarfile
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.batch import seekable_gzip
from jpeak.batch.sources import find, load, load_each
from jpeak.errors import ReadError
from samples.writers import write_muse, write_wfdb
from tests.reading.made import assert_same_signal, made

FILES = {"./a/one.xml": write_muse(made()), "two.xml.gz": gzip.compress(write_muse(made())), **write_wfdb(made(), "r")}


def tar_of(path, files):
    with tarfile.open(path, "w:" + {".tar": "", ".tgz": "gz"}.get(path.suffix, path.suffix[1:])) as archive:
        for name, data in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return path


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.tgz", "a.tar.bz2", "a.tar.xz"])
def test_each_ecg_of_a_tar_file_is_read_in_any_order(tmp_path, name):
    path = tar_of(tmp_path / name, {**FILES, "._one.xml": b"resource fork"})
    files = list(find(str(tmp_path)))
    assert [file.name for file in files] == [f"{path}/{inner}" for inner in ("a/one.xml", "two.xml.gz", "r.hea")]
    for file in files[::-1]:
        assert_same_signal(load(file))


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
@pytest.mark.parametrize("fraction", [0.001, 0.5])
def test_a_cut_off_tar_file_is_a_failure_that_costs_only_what_is_lost(tmp_path, name, fraction):
    rng = np.random.default_rng(0)
    path = tar_of(tmp_path / name, {"one.xml": write_muse(made()), "big.bin": rng.bytes(10**6), "last.xml": b"<a/>"})
    os.truncate(path, round(fraction * path.stat().st_size))
    files = list(find(str(path)))
    assert files[-1].problem.startswith("a damaged tar file")
    assert sum(not isinstance(ecg, ReadError) for file in files for _, ecg in load_each(file)) == (fraction > 0.1)


def test_a_link_in_a_tar_file_is_not_followed(tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        link = tarfile.TarInfo("one.xml")
        link.type, link.linkname = tarfile.SYMTYPE, "../one.xml"
        archive.addfile(link)
    assert [file.problem for file in find(str(tmp_path / "a.tar"))] == ["not a regular file"]


@given(st.lists(st.tuples(st.integers(0, 70_000), st.integers(0, 9000)), max_size=12))
def test_any_part_of_a_gzip_file_of_several_members_can_be_read(reads):
    data = np.random.default_rng(0).integers(0, 4, 60_000, dtype=np.uint8).tobytes()
    packed = gzip.compress(data[:25_000]) + gzip.compress(data[25_000:]) + bytes(10)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("INPUT_BLOCK_BYTES", "OUTPUT_BLOCK_BYTES", "FIRST_SPACING_BYTES"):
            patch.setattr(seekable_gzip, name, 500)
        patch.setattr(seekable_gzip, "MAX_CHECKPOINTS", 8)
        stream = seekable_gzip.SeekableGzip(io.BytesIO(packed))
        for offset, size in reads:
            stream.seek(offset)
            assert stream.read(size) == data[offset : offset + size]


@pytest.mark.parametrize("kind", ["folder", "zip"])
def test_a_changed_signal_file_changes_the_revision_and_the_hash(tmp_path, kind):
    record, seen = write_wfdb(made(), "r"), []
    for count, samples in enumerate((record["r.dat"], b"\1\1" + record["r.dat"][2:])):
        if kind == "zip":
            with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
                archive.writestr("r.hea", record["r.hea"])
                archive.writestr("r.dat", samples)
        else:
            if not count:
                (tmp_path / "r.hea").write_bytes(record["r.hea"])
            (tmp_path / "r.dat").write_bytes(samples)
        os.utime(tmp_path / ("a.zip" if kind == "zip" else "r.dat"), (count, count))
        (file,) = find(str(tmp_path))
        seen += [file.revision, load(file).source.sha256]
    assert len(set(seen)) == 4


@pytest.mark.parametrize("kind", [tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK, tarfile.XHDTYPE, tarfile.XGLTYPE])
def test_a_header_that_claims_a_gigabyte_is_refused_unread(tmp_path, kind):
    info = tarfile.TarInfo("long")
    info.type, info.size = kind, 2**30
    (tmp_path / "a.tar.gz").write_bytes(gzip.compress(info.tobuf(tarfile.GNU_FORMAT) + bytes(2**20)))
    (file,) = find(str(tmp_path / "a.tar.gz"))
    assert "header is over the limit of 64 KiB" in file.problem


@pytest.mark.parametrize(("length", "problem"), [(4096, ""), (4097, "name is over the limit of 4,096 characters")])
def test_a_members_name_has_a_limit(tmp_path, length, problem):
    files = {f"{number:03}.xml".rjust(length, "k"): b"<a/>" for number in range(20)}  # each has its own allowance
    found = list(find(str(tar_of(tmp_path / "a.tar", files))))
    assert (len(found), found[-1].problem.partition("member's ")[2]) == (1 if problem else 20, problem)


def test_a_bzip2_member_of_a_zip_is_refused_by_its_size(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("one.xml", write_muse(made()))
    (file,) = find(str(tmp_path / "a.zip"))
    assert_same_signal(load(file))
    monkeypatch.setattr("jpeak.batch.archives.MAX_FILE_BYTES", 1000)
    with pytest.raises(ReadError, match="it is over the limit"):
        load(file)


def test_a_wfdb_header_that_names_a_folder_is_read_from_its_own(tmp_path):
    header, signals = write_wfdb(made(), "medians/r").values()
    (file,) = find(str(tar_of(tmp_path / "a.tar", {"x/r.hea": header, "x/r.dat": signals})))
    assert_same_signal(load(file))
