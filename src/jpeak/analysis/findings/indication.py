"""Whether the ECG was ordered for something that makes the pattern matter: cardiac arrest, VF or polymorphic VT."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

_CLAUSE_END = re.compile(r"[;,\n]|\.(?:\s|$)|\bbut\b")
_WORD = re.compile(r"[^\W_]+")
_DOT_IN_A_CODE = re.compile(r"(?<=\d)\.(?=\d)")
_NEGATIONS = frozenset({"no", "not", "without", "denies", "denied", "never"})
NEGATION_REACH = 4  # words, as in "no known history of cardiac arrest"


def names_any(reasons: Iterable[str], indications: tuple[str, ...]) -> bool:
    """Whether a reason has one of the phrases or codes, as whole words, and does not deny it."""
    for clause in (part for reason in reasons for part in _CLAUSE_END.split(reason.casefold())):
        text = _words(clause)
        for found in _pattern(indications).finditer(text):
            if _NEGATIONS.isdisjoint(text[: found.start()].split()[-NEGATION_REACH:]):
                return True
    return False


@cache
def _pattern(indications: tuple[str, ...]) -> re.Pattern[str]:
    phrases = [_words(each) + r"\w*" * each.rstrip().endswith("*") for each in indications if _words(each)]
    return re.compile(rf"\b(?:{'|'.join(phrases) or '(?!)'})\b")


def _words(text: str) -> str:
    """Lower case, with one space between words, and with neither accents nor the dot of a code such as I49.01."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(each))
    return " ".join(_WORD.findall(_DOT_IN_A_CODE.sub("", plain)))
