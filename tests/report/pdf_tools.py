"""Reads our PDFs back with poppler and qpdf, which we did not write."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from lxml import etree

MM_PER_POINT = 25.4 / 72


def run(tool, *arguments, pdf=None):
    if shutil.which(tool) is None:
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([tool, *map(str, arguments)], input=pdf, capture_output=True, check=True)
    assert done.stderr == b""  # poppler reports a damaged page here, and still exits with 0
    return done.stdout.decode()


def text(pdf, page=None):
    """The words in the order of drawing, on one line."""
    pages = ("-f", page, "-l", page) if page else ()
    return " ".join(run("pdftotext", "-raw", *pages, "-", "-", pdf=pdf).split())


def word_boxes(pdf):
    """For each page, its words as (text, left, top, right, bottom) in millimetres."""
    root = etree.fromstring(run("pdftotext", "-bbox", "-", "-", pdf=pdf).encode())
    sides = ("xMin", "yMin", "xMax", "yMax")
    return [
        [(word.text, *(float(word.get(side)) * MM_PER_POINT for side in sides)) for word in page]
        for page in root.iter("{*}page")
    ]


def strokes(pdf, page=1):
    """Each stroked line of a page: its colour as (red, green, blue), and its points in millimetres from top left."""
    true_size = ("-noshrink", "-nocenter")  # or A4 is scaled to whole points
    svg = etree.fromstring(run("pdftocairo", "-svg", *true_size, "-f", page, "-l", page, "-", "-", pdf=pdf).encode())
    found = []
    for path in svg.iter("{*}path"):
        colour = re.search(r"stroke[:=]rgb\((.*?)\)", f"stroke={path.get('stroke')} {path.get('style')}")
        if colour is None:
            continue
        a, b, c, d, e, f = _numbers(path.get("transform", "1 0 0 1 0 0"))
        for piece in path.get("d").split("M")[1:]:
            points = np.reshape(_numbers(piece), (-1, 2)) @ [[a, b], [c, d]] + [e, f]
            found.append((tuple(round(part) for part in _numbers(colour[1])), points * MM_PER_POINT))
    return found


def _numbers(words):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", words)]
