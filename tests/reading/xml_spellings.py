"""The ways in which one XML document may be saved."""

import codecs
import re


def xml_text(data):
    return data.decode("latin-1" if b"ISO-8859-1" in data[:60] else "utf-8")


def declaring(text, encoding):
    return re.sub(r"encoding='[\w-]+'", f"encoding='{encoding}'", text)


XML_SPELLINGS = {
    "UTF-8": lambda text: declaring(text, "UTF-8").encode(),
    "UTF-8 with a mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16 with a mark": lambda text: declaring(text, "UTF-16").encode("utf-16"),
    "UTF-16BE with a mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16LE without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-16BE without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: declaring(text, "windows-1252").encode("cp1252"),
    "windows-1252 declared UTF-8": lambda text: declaring(text, "UTF-8").encode("cp1252"),
    "UTF-8 declared UTF-16": lambda text: declaring(text, "UTF-16").encode(),
    "UTF-8 declared Latin-1": lambda text: declaring(text, "ISO-8859-1").encode(),
    "blank lines first": lambda text: ("\r\n\r\n  " + text.replace("\n", "\r\n")).encode(),
    "no declaration": lambda text: text.partition("?>")[2].encode(),
    "comment and DOCTYPE": lambda text: text.replace(
        "?>", '?><!-- <a> --><!DOCTYPE x SYSTEM "absent.dtd" [<!ENTITY unused "]>"><!-- it\'s -->]>', 1
    ).encode(),
    "no namespaces": lambda text: re.sub(r' xmlns(:\w+)?="[^"]*"', "", text).encode(),
    "prefixed elements": lambda text: re.sub(
        r"<e:([\w.]+)", r'<e:\1 xmlns:e="urn:example"', re.sub(r"<(/?)(?=\w)", r"<\1e:", text), count=1
    ).encode(),
    "padded with zeros": lambda text: text.encode() + bytes(100),
}
