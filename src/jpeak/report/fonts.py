"""Turns any text into runs that the embedded fonts can draw. No character vanishes.

reportlab draws code points left to right, one glyph each, and drops what a font lacks. So right-to-left
text is joined and reordered here, and a character without a glyph is spelt as its Unicode number.
"""

import hashlib
import re
import struct
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from itertools import groupby
from pathlib import Path

import pymupdf_fonts
from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFError, TTFont

from jpeak.errors import ConfigError

_RTL = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc"  # Hebrew to Arabic Extended, and their presentation forms
_RTL_RUN = re.compile(rf"[{_RTL}](?:(?:[\W\d_]|[{_RTL}])*[{_RTL}])?")
_KEEPS_ITS_ORDER = re.compile(r"\d+(?:[.,:/-]\d+)*|.", re.DOTALL)
_MIRRORED = str.maketrans("()[]{}<>", ")(][}{><")
# The Devanagari vowel sign I is stored after its consonants and written before them.
_VOWEL_SIGN_I = re.compile("((?:[\u0915-\u0939]\u093c?\u094d)*[\u0915-\u0939]\u093c?)\u093f")


@dataclass(frozen=True)
class Fonts:
    """The built-in faces, and a site's font for the characters that they lack."""

    regular: TTFont
    bold: TTFont
    extra: TTFont | None

    def runs(self, text: str, bold: bool) -> list[tuple[TTFont, str]]:
        """One line of text in drawing order, split where the font changes."""
        main = self.bold if bold else self.regular
        if text.isascii() and text.isprintable():
            return [(main, text)]
        glyphs = [self._glyph(character, main) for character in drawing_order(text)]
        return [(font, "".join(part for _, part in run)) for font, run in groupby(glyphs, key=lambda glyph: glyph[0])]

    def _glyph(self, character: str, main: TTFont) -> tuple[TTFont, str]:
        if character.isprintable():
            for font in (main, self.extra):
                if font is not None and font.face.charToGlyph.get(ord(character)):
                    return font, character
        return main, f"[U+{ord(character):04X}]"


def load_fonts(extra: Path | None) -> Fonts:
    return Fonts(_built_in("figo"), _built_in("figbo"), site_font(extra) if extra else None)


@cache
def site_font(path: Path) -> TTFont:
    """A site's TrueType font, registered once. One that cannot be embedded is a ConfigError."""
    try:
        data = path.read_bytes()
        return _register(f"jpeak-{hashlib.sha256(data).hexdigest()[:12]}", data)
    except OSError as error:
        raise ConfigError(f"extra_font {path}: {error.strerror}") from error
    except (TTFError, struct.error, LookupError, ValueError) as error:
        raise ConfigError(f"extra_font {path} is not a TrueType font that can be embedded") from error


def drawing_order(text: str) -> str:
    """The characters as they stand on paper from left to right, with Arabic letters joined."""
    text = "".join(" " if character.isspace() else character for character in unicodedata.normalize("NFC", text))
    text = _RTL_RUN.sub(lambda run: _reversed(run[0]), _VOWEL_SIGN_I.sub("\u093f\\1", text))
    # Joiners and direction marks have done their work, and have no shape of their own.
    return "".join(character for character in text if unicodedata.category(character) != "Cf")


def _reversed(run: str) -> str:
    return "".join(reversed(_KEEPS_ITS_ORDER.findall(_arabic_joiner()(run)))).translate(_MIRRORED)


@cache
def _arabic_joiner() -> Callable[[str], str]:
    from arabic_reshaper import ArabicReshaper  # slow to load, and seldom needed

    # FiraGO keeps a letter's isolated form under the letter's own code point.
    join: Callable[[str], str] = ArabicReshaper({"use_unshaped_instead_of_isolated": True}).reshape
    return join


@cache
def _built_in(name: str) -> TTFont:
    return _register(f"jpeak-{name}", pymupdf_fonts.myfont(name))


def _register(name: str, data: bytes) -> TTFont:
    font = TTFont(name, BytesIO(data))
    registerFont(font)
    return font
