"""The markup of plotting programs, and the habits of column names, as plain text."""

import re
import unicodedata

from ..quantities.registry import with_plain_powers

_FILE_ENDINGS = "dat|txt|csv|xvg|xlsx|log|out|inp|com|gjf|tpr|xtc|trr|edr|gro|pdb|xyz|py|sh"
_REWRITES = (
    # Paths, names of files and a command's options say nothing about the columns.
    (r"(?<![^\s\"'=])(?:[~.]*/[\w.-]{2,}/|[A-Z]:\\|\w+://)\S*", " "),
    (rf"(?<![^\s\"'=])[^\s\"'=]+\.(?:{_FILE_ENDINGS})\b", " "),
    (r"(?<!\S)--?[a-z]{2,}[ =]\S+", " "),
    # xmgrace
    (r"\\cE\\C", "Å"),
    (r"\\S([^\\]{1,9})\\N", r"^\1"),
    (r"\\s([^\\]{1,9})\\N", r"\1"),
    (r"\\x(\w{1,9})\\(?:f\{\}|\d)", r"\1"),
    # LaTeX
    (r"\\AA\b|\\mathring\{A\}", "Å"),
    (r"\^?\{?\\circ\b", "°"),
    (r"\\mu ?", "μ"),
    (r"\\(?:[,;! ]|cdot\b)", " "),
    (r"\\(?:mathrm|text|rm)\b|[$\\{}]", ""),
    # Names, which can hold no bracket, slash or power
    (r"(?<=[a-z])(?<!\bm)(?<!_m)(?=Bohr|Hartree|Ang|K[Cc]al|KJ|Deg)", "_"),
    (r"(?i)(?<![a-z])(k?cal|k?j)[ _.*·/-]{0,3}(?:per[ _])?mole?(?:[_^]?-?1)?(?![a-z])", r"\1/mol"),
    (
        r"(?i)(?<![a-z])(?:(?:inv(?:erse)?|reciprocal|per)[ _]?cm|cm(?:_?inv|_?-?1))(?![a-z\d])",
        "cm^-1",
    ),
    (r"(?i)(?<![a-z])(rads?)_(?=[fpn]?s\b)", r"\1/"),
    (r"(?i)[ _]per[ _]", "/"),
    (r"(?i)(?<![a-z])electron[ _-]?volts?\b", "eV"),
    (r"(?i)(?<![a-z])(?:atomic[ _]units?\b|a\. ?u\b\.?)", "au"),
    (r"(?i)(?<![a-z])(milli|micro|nano|pico|kilo|mega)[ -]", r"\1"),
    (r"(?<![A-Za-z])k_?[Bb][ _*]?T\b", "kBT"),
    (r"(?<![A-Za-z])E_h\b", "Eh"),
    (r"(?<![A-Za-z])a_0\b", "a0"),
)


def as_plain(text: str) -> str:
    """With each unit in one usual spelling, such as ``kJ/mol`` for ``kJ mol\\S-1\\N``."""
    text = unicodedata.normalize("NFKC", with_plain_powers(text.replace("º", "°")))
    for pattern, plain in _REWRITES:
        text = re.sub(pattern, plain, text)
    return text
