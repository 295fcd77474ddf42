"""Text from a word processor or a paper, as it would be typed. What can be read in two ways is refused."""

import re
import unicodedata

from ddcbc_verify.core.errors import InvalidInput, excerpt

_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">="})
_INVISIBLE = str.maketrans("", "", "\u200b\ufeff")
_LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_EXPONENT = "[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+"
_QUOTED = re.compile("(?<![^\\s,])[“”„‘]([^“”„‘’]*)[“”‘’](?![^\\s,])")
"""Only in pairs: a lone ’ may be a prime."""
_IN_DOUBT = {
    re.compile(r"[⁰¹²³⁴⁵⁶⁷⁸⁹](?![⁰¹²³⁴⁵⁶⁷⁸⁹])\s*(?:[\w.^⁺⁻(]|\*\*)|(?:\^|\*\*)[-+−–\s]*[\w.]*[⁰¹²³⁴⁵⁶⁷⁸⁹]"): (
        "it is not clear what the raised digits belong to; write powers as x^2, and products with '*'"
    ),
    re.compile(r"(?<![\w.])[0-9]+[·⋅](?!10(?:\^|[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]))[0-9]"): (
        "a raised dot between digits may be a decimal point or a product; write '.' or '*'"
    ),
    re.compile(r"[×·⋅][×·⋅*]|\*[×·⋅]"): "two signs of a product follow each other; write a power as x^2",
}


def as_typed(text: str) -> str:
    if text.isascii():
        return text
    # Not NFKC, which would turn x² into x2.
    text = _QUOTED.sub(r"\1", unicodedata.normalize("NFC", text).translate(_INVISIBLE))
    for pattern, cause in _IN_DOUBT.items():
        if pattern.search(text):
            raise InvalidInput(f"in {excerpt(text)}, {cause}")
    return re.sub(_EXPONENT, lambda match: "^" + match[0].translate(_LOWERED), text).translate(_SIGNS).strip()
