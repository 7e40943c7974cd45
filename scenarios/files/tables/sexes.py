"""The words and letters for the sexes, in cells and in headers."""

import re
from collections.abc import Iterable

from sojourn.scenarios.files.tables.labels import plain, unaccented
from sojourn.scenarios.files.tables.table import Cell

_WORDS = {
    word: name
    for name, words in {
        "male": "male males men man mannlich maennlich manner maenner homme hommes masculin "
        "sexemasculin hombre hombres varon varones masculino maschi maschio maschile uomini",
        "female": "female females women woman weiblich frauen femme femmes feminin sexefeminin "
        "mujer mujeres femenino femmine femmina femminile donne",
        "both": "both total all persons bothsexes maleandfemale insgesamt gesamt zusammen "
        "beidegeschlechter ensemble lesdeuxsexes ambossexos ambos totale maschiefemmine",
    }.items()
    for word in words.split()
}
_LETTERS = {"m": "male", "h": "male", "f": "female", "w": "female", "t": "both"}


def _key(cell: Cell) -> str:
    return unaccented(plain(cell)).replace(" ", "")


def sex(cell: Cell) -> str | None:
    """male, female or both, if a word says so."""
    return _WORDS.get(_key(cell))


def sexes(cells: Iterable[Cell]) -> dict[Cell, str | None]:
    """The sex of each label of one column, where a letter may stand for it.

    M is male beside F or W, but female beside the Spanish H. Beside V it could be either.
    """
    keys = {cell: _key(cell) for cell in cells}
    letters: dict[str, str | None] = dict(_LETTERS)
    if "h" in keys.values():
        letters["m"] = "female"
    elif "v" in keys.values():
        letters["m"] = None
    return {cell: _WORDS.get(key) or letters.get(key) for cell, key in keys.items()}


def named_in(text: str) -> set[str]:
    """Which of male and female a title or a header speaks of."""
    return {str(sex(word)) for word in re.findall(r"[^\W\d_]+", text)} & {"male", "female"}


def taken_from(header: str, letters: bool) -> tuple[str, str] | None:
    """A header's word for a sex, and the rest of it: 'Female' and 'cases'.

    With `letters`, a first or last letter counts too, as in 'cases_f'.
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    found = list(re.finditer(r"[^\W\d_]+", spaced))
    marks = [word for word in found if sex(word[0]) in ("male", "female")]
    if letters and not marks:
        marks = [word for word in found[-1:] + found[:1] if word[0].lower() in _LETTERS]
    if not marks or len({sex(word[0]) for word in marks}) > 1:
        return None
    rest = spaced[: marks[0].start()] + spaced[marks[0].end() :]
    rest = " ".join(re.sub(r"\(\s*\)|\[\s*\]", "", rest).split()).strip(" _.,-:/")
    return marks[0][0], rest
