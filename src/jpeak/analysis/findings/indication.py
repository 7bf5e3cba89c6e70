"""Whether the ECG was ordered for something that makes the pattern matter: cardiac arrest, VF or polymorphic VT."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

_CLAUSE_END = re.compile(r"[;,\n]|(?<!\b[a-z])\.(?:\s|$)|\bbut\b")  # the dot of "v. fib" ends none
_WORD = re.compile(r"[^\W_]+")
_DOT_IN_A_CODE = re.compile(r"(?<=\d)\.(?=\d)")
# What is denied, only feared, or a relative's. It reaches over filler and over "X or", and over no other word:
# "no pulse VF arrest" names an arrest.
_DENIAL = r"no|not|without|denies|denied|never|rule out|r o|exclude|risk|family|fh|fhx"
_FILLER = r"a|an|any|known|prior|previous|documented|history|hx|h o|evidence|episodes?|had|of|for"
_DENIED_BEFORE = re.compile(rf"\b(?:{_DENIAL}) (?:(?:\w+ )+n?or )?(?:(?:{_FILLER}) )*$")
_DENIED_AFTER = re.compile(r"(?: de pointes)? (?:risk\b|(?:(?:was|is) )?(?:ruled out|excluded)\b|no$)")
LOOK_BACK = 120  # characters; ample for a denial, and it bounds the work on a long text


def names_any(reasons: Iterable[str], indications: tuple[str, ...]) -> bool:
    """Whether a reason has one of the phrases or codes, as whole words, and says it of this patient."""
    for clause in (part for reason in reasons for part in _CLAUSE_END.split(reason.casefold())):
        text = _words(clause)
        for found in _pattern(indications).finditer(text):
            # Among other words, a bare number is a room or an order, and no code that has lost its dot.
            is_bare_number = found[0] != text and found[0] in _undotted(indications) and found[0] in clause
            is_denied = _DENIED_BEFORE.search(text, max(0, found.start() - LOOK_BACK), found.start())
            if not (is_bare_number or is_denied or _DENIED_AFTER.match(text, found.end())):
                return True
    return False


@cache
def _pattern(indications: tuple[str, ...]) -> re.Pattern[str]:
    phrases = [_words(each) + r"\w*" * each.rstrip().endswith("*") for each in indications if _words(each)]
    return re.compile(rf"\b(?:{'|'.join(phrases) or '(?!)'})\b")


@cache
def _undotted(indications: tuple[str, ...]) -> frozenset[str]:
    """The codes such as 427.5 that are only digits without their dot."""
    return frozenset(_words(each) for each in indications if "." in each and _words(each).isdigit())


def _words(text: str) -> str:
    """Lower case, with one space between words, and with neither accents nor the dot of a code such as I49.01."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(each))
    return " ".join(_WORD.findall(_DOT_IN_A_CODE.sub("", plain)))
