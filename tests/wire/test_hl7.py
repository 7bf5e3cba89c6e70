import contextlib

import hl7 as python_hl7
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jpeak.errors import ConfigError, ReadError
from jpeak.wire import hl7

AWKWARD = st.text(st.sampled_from('|^~\\&\r\n\x0b\x1c"FSTREXbr.0A Яé') | st.characters(codec="utf-8"))


def message(name="Sample^Notch", charset="", control_id="42", facility="WARD"):
    return (
        f"MSH|^~\\&|CART|{facility}|||20240102||ORU^R01|{control_id}|P|2.5.1||||||{charset}\r"
        f"PID|1||7^^^A&1.2&ISO~8^^^B||{name}\rZXY|kept\r"
    )


def family_name(data, fallback=None):
    return hl7.parse(data, fallback).first("PID").get(5)


def test_values_are_numbered_as_in_the_standard():
    parsed = hl7.parse(message().encode())
    assert [segment.name for segment in parsed.segments] == ["MSH", "PID", "ZXY"]
    assert [parsed.header.raw(number) for number in (1, 2, 3, 10)] == ["|", "^~\\&", "CART", "42"]
    (pid,) = parsed.all("PID")
    assert (pid.get(3), pid.get(3, 4, 2), pid.get(3, 4, repetition=2)) == ("7", "1.2", "B")
    assert (pid.repetitions(3), pid.repetitions(4), pid.get(5, 2)) == (2, 0, "Notch")
    assert (pid.get(99), pid.get(5, 9), pid.get(5, repetition=3), parsed.first("OBX")) == ("", "", "", None)


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n", "\r\r\n", "\n\n"])
@pytest.mark.parametrize(("before", "after"), [("", ""), ("\x0b", "\x1c\r"), ("\ufeff\r\n", "\x1a")])
def test_line_ends_and_framing_make_no_difference(end, before, after):
    data = (before + message().replace("\r", end) + after).encode()
    assert hl7.looks_like_hl7(data)
    assert hl7.parse(data) == hl7.parse(message().encode())


def test_the_senders_delimiters_are_honoured():
    parsed = hl7.parse(b"MSH#*@`%#A\rOBX#1#a`T`b`F`|^\\F\\*c%d@e")
    assert [parsed.segments[1].get(2), parsed.segments[1].get(2, 2, 2)] == ["a%b#|^\\F\\", "d"]
    assert hl7.parse(b"MSH|^~|A\rNTE|a&b\\F\\").segments[1].get(1) == "a&b\\F\\"


def test_a_line_break_inside_a_value_does_not_start_a_segment():
    (row,) = hl7.parse(message().encode() + b"OBX|1|ED|||^^^Base64^QUJD\r\nREVG\r\nRw==||||||F").all("OBX")
    assert (row.get(5, 5), row.get(11)) == ("QUJD\nREVG\nRw==", "F")


@pytest.mark.parametrize(
    ("sent", "meant"),
    [
        (r"a\.br\b~c", "a\nb\nc"),
        (r"\H\bold\N\ \.in+4\x", "bold x"),
        (r"\XC3A9\ \XE9\ ", "é é "),
        (r"\E\F\E\ ", r"\F\ "),
        (r"C:\temp\F\x \X0\ \Zlocal\ end\ ", r"C:\temp|x \X0\ \Zlocal\ end\ "),
        ('""', ""),
    ],
)
def test_escapes(sent, meant):
    assert hl7.Segment(f"NTE|{sent}").text(1) == meant


@pytest.mark.parametrize(
    ("charset", "codec", "name"),
    [
        ("8859/1", "latin-1", "Müller"),
        ("8859/5", "iso8859-5", "Иванов"),
        ("UNICODE UTF-8", "utf-8", "Łukasz"),
        ("utf-8", "utf-8", "Łukasz"),
        ("Windows-1251", "cp1251", "Иванов"),
        ("GB 18030-2000", "gb18030", "億區"),  # the second bytes are | and ^
        ("BIG-5", "big5", "四功"),
        ("~ISO IR87", "iso2022_jp", "日本"),
        ("UNICODE UTF-16", "utf-16", "Иванов"),
        ("", "utf-16-be", "Иванов"),
        ("", "utf-32", "Иванов"),
        ("8859/1", "utf-8-sig", "Иванов"),
    ],
)
def test_character_sets(charset, codec, name):
    data = message(name, charset, facility=name).encode(codec)
    (only,) = hl7.split_messages(data)
    assert family_name(data) == family_name(only) == hl7.parse_header(data).get(4) == name
    assert hl7.parse(data).warnings == ()


def test_undeclared_text_takes_the_fallback_or_is_flagged():
    assert family_name(message("Иванов").encode("cp1251"), "windows-1251") == "Иванов"
    assert family_name(message("Иванов", "UNICODE UTF-8").encode(), "8859/1") == "Иванов"
    for charset in ("", "ASCII", "UNICODE UTF-8", "rot13"):
        parsed = hl7.parse(message("Müller", charset).encode("latin-1"))
        assert parsed.first("PID").get(5) == "Müller"
        assert "read as cp1252" in parsed.warnings[0]
    with pytest.raises(ConfigError, match="unknown character set 'hex'"):
        hl7.parse(message().encode(), "hex")


@pytest.mark.parametrize(
    "layout", ["{0}{1}", "\x0b{0}\x1c\r\x0b{1}\x1c\r", "FHS|^~\\&|A\rBHS|^~\\&|A\r{0}BTS|1\rBHS|^~\\&|\r{1}BTS\rFTS"]
)
@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_files_of_several_messages(layout, end):
    sent = [message(control_id=number) for number in "12"]
    data = layout.format(*sent).replace("\r", end).encode()
    assert [hl7.parse(part) for part in hl7.split_messages(data)] == [hl7.parse(text.encode()) for text in sent]
    with pytest.raises(ReadError):
        hl7.parse(data)


@pytest.mark.parametrize("data", [b"", b"MSH", b"MSH|", b"MSH|||||", b"MSH|^^\\&|", b"MSHello", b"%PDF-1.4", b"PID|1"])
def test_foreign_input_is_refused(data):
    for read in (hl7.parse, hl7.parse_header):
        with pytest.raises(ReadError, match="MSH"):
            read(data)


def test_the_number_of_segments_is_limited_but_the_header_can_still_be_answered():
    data = message().encode() + b"NTE|\r" * hl7.MAX_SEGMENTS
    with pytest.raises(ReadError, match="more than 200,000 segments"):
        hl7.parse(data)
    assert hl7.parse_header(data).get(10) == "42"


@pytest.mark.parametrize(
    ("piece", "count", "limit"),
    [(b"\n", 1_000_001, "lines"), (b"\\F\\", 1_000_001, "escapes"), (b"\rMSH|^~\\&|\rNTE", 20_000, "messages")],
)
def test_floods_are_refused(piece, count, limit):
    with pytest.raises(ReadError, match=f"more than .* {limit}"):
        for part in list(hl7.split_messages(message().encode() + b"NTE|" + piece * count + b"x")):
            hl7.parse(part).segments[-1].text(1)


@pytest.mark.parametrize("name", ["\x1b.J\x1bNA", "\\X1B2E4A1B4E41\\"])
def test_a_shift_sequence_that_breaks_pythons_codec_is_kept_as_it_is(name):
    assert family_name(message(name, "ISO IR159").encode()) == "\x1b.J\x1bNA"


def test_text_outside_the_character_set_is_refused_without_being_quoted():
    with pytest.raises(ConfigError, match="8859/1") as refusal:
        hl7.encode([hl7.write_segment("PID", {5: "Иванов"})], "8859/1")
    assert "Иванов" not in str(refusal.value)


@given(AWKWARD, AWKWARD, AWKWARD)
@example('""', "\\F\\", "\rPID|2")
def test_any_text_comes_back_from_us_and_from_python_hl7(first, second, third):
    rows = [hl7.write_segment("MSH", {18: hl7.UTF_8}), hl7.write_segment("PID", {5: (first, (second, third)), 8: "F"})]
    data = hl7.encode(rows)
    assert not set(data) & {0x0A, 0x0B, 0x1C}
    _, pid = hl7.parse(data).segments
    assert (pid.get(5), pid.get(5, 2, 1), pid.get(5, 2, 2)) == (first, second, third)
    if first and second and third:
        theirs = python_hl7.parse(data)
        assert [theirs[f"PID.F5.R1.{place}"] for place in ("C1", "C2.S1", "C2.S2")] == [first, second, third]


PIECES = [
    b"MSH",
    b"|",
    b"^",
    b"~",
    b"\\",
    b"&",
    b"\r",
    b"\n",
    b"\x00",
    b"\x0b",
    b"\x1b$B",
    b"\xff\xfe",
    b"\\X",
    b"BHS|",
]


@settings(max_examples=400)
@given(
    st.sampled_from(["", *hl7.CHARSETS]),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 9), st.sampled_from(PIECES) | st.binary(max_size=4))),
)
def test_damaged_input_is_read_or_refused(charset, edits):
    data = bytearray(message(r"a\XE9\b\T\c", charset).encode())
    for start, length, piece in edits:
        data[start : start + length] = piece
    with contextlib.suppress(ReadError):
        assert hl7.parse_header(bytes(data)).name == "MSH"
    with contextlib.suppress(ReadError):
        for part in hl7.split_messages(bytes(data)):
            for segment in hl7.parse(part).segments:
                assert all(segment.text(number).encode() is not None for number in range(20))
                assert isinstance(segment.get(5, 2), str)


@pytest.mark.parametrize("header", [b"BHS|^~\\&\r", b"FHS|^~\\&\nBHS|^~\\&\n", b"FHS|^~\\&\r\n"])
def test_a_batch_header_may_end_after_its_encoding_characters(header):
    message = b"MSH|^~\\&|A\rPID|1\r"
    assert hl7.looks_like_hl7(header + message)
    assert list(hl7.split_messages(header + message * 2 + b"BTS|2\r")) == [message, message]
    assert not hl7.looks_like_hl7(b"MSH|^~\\&\rPID|1\r")
