import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from jpeak.reading import MAX_FILE_BYTES, read
from samples.writers import write_dicom
from tests.reading.made import made, refusal
from tests.reading.oversized import OVERSIZED

MEMORY_CAP_MB = 400  # beyond what the imports take
CAPPED_READ = f"""
import resource, sys
import jpeak.reading, lxml.etree, numpy, psutil, pydicom
numpy.ones((200, 200)) @ numpy.ones((200, 200))  # the BLAS library reserves its buffers on first use
cap = psutil.Process().memory_info().vms + {MEMORY_CAP_MB} * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.stdin:
    try:
        print("read", jpeak.reading.read(path.strip()).duration_s, flush=True)
    except jpeak.ReadError as error:
        print(error, flush=True)
"""


@pytest.fixture(scope="module")
def capped_read():
    """Reads a path in a process with a cap on its memory, and gives the line that it prints."""
    with subprocess.Popen(
        [sys.executable, "-c", CAPPED_READ], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:

        def ask(path):
            print(path, file=child.stdin, flush=True)
            return child.stdout.readline()

        yield ask


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit_the_refusal_names_it_and_stays_under_the_memory_cap(tmp_path, capped_read, name):
    make, cause = OVERSIZED[name]
    path = tmp_path / "large"
    path.write_bytes(make())
    line = capped_read(path)
    path.unlink()
    assert cause in line
    assert "MemoryError" not in line


def test_a_large_file_is_refused_by_its_size_alone(tmp_path):
    with (tmp_path / "sparse").open("wb") as stream:
        stream.truncate(100 * MAX_FILE_BYTES)
    assert "too large" in refusal(tmp_path / "sparse")


def test_five_minutes_are_read_whole():
    assert read(write_dicom(replace(made(), uv=np.tile(made().uv, 150)))).duration_s == 300
