from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jpeak.errors import ReadError
from jpeak.service.inbound.ack import Mode, build_ack
from jpeak.wire import hl7
from jpeak.wire.mllp import HEAD_BYTES, Frame, Framer, frame

streams = st.lists(st.sampled_from([b"\x0b", b"\x1c", b"\r", b"\x1c\r", b"\n", b"MSH", b"x"])).map(b"".join)
messages = st.binary(max_size=40).map(lambda data: data.translate(None, b"\x0b\x1c"))
cuts = st.lists(st.integers(0, 200))


def frames_of(stream, places=(), max_bytes=100):
    framer = Framer(max_bytes)
    chunks = [stream[start:end] for start, end in pairwise([0, *sorted(places), None])]
    return [each for chunk in chunks for each in framer.feed(chunk)] + framer.close()


@given(st.lists(messages), st.sampled_from([b"", b"\n", b"\r\n", b"\x00"]), cuts)
def test_messages_come_back_however_the_stream_is_cut(sent, filler, places):
    assert frames_of(filler.join(map(frame, sent)), places) == [Frame(message) for message in sent]


@settings(max_examples=400)
@given(streams | st.binary(), cuts, st.integers(0, 12))
def test_any_stream_gives_the_same_frames_whole_cut_or_byte_by_byte(stream, places, max_bytes):
    whole = frames_of(stream, (), max_bytes)
    assert frames_of(stream, places, max_bytes) == frames_of(stream, range(len(stream)), max_bytes) == whole
    assert all(len(each.data) <= max_bytes for each in whole if not each.fault)


@given(streams, messages)
def test_a_good_frame_is_found_after_any_rubbish(rubbish, message):
    assert frames_of(rubbish + frame(message))[-1] == Frame(message)


def test_an_end_byte_inside_the_data_is_data():
    assert frames_of(b"\x0ba\x1cb\x1c\x1c\r") == [Frame(b"a\x1cb\x1c")]


def test_faults_are_named():
    stream = b"hello\x0bhalf\x0b" + b"x" * 101 + b"\x1c\r\x0bgood\x1c\r\x0bend"
    assert [each.fault for each in frames_of(stream)] == ["unframed", "cut_off", "too_large", None, "cut_off"]


def test_only_the_head_of_an_endless_frame_is_held():
    framer = Framer(100_000)
    assert not framer.feed(b"\x0bMSH")
    for _ in range(100):
        assert not framer.feed(bytes(60_000))
    assert len(framer._body) == HEAD_BYTES
    assert framer.feed(b"\x1c\r")[0].data.startswith(b"MSH")


def test_a_control_byte_is_never_framed():
    with pytest.raises(ValueError, match="control byte"):
        frame(b"a\x1c\rb")


@settings(max_examples=200)
@given(
    st.sampled_from([b"MSH|^~\\&|", b"MSH|^~|", b"MSH#$*!%#"]), st.lists(st.binary(max_size=6), max_size=20), st.text()
)
def test_any_header_gets_an_ack_that_can_be_framed_and_read(opening, fields, text):
    try:
        header = hl7.parse_header(opening + opening[3:4].join(fields))
    except ReadError:
        return
    code = Mode.of(header).first_code("refused") or "AE"
    assert hl7.parse(frame(build_ack(header, code, text))).first("MSA").get(1) == code
