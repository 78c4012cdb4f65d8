"""Telling a misspelling from another word. A hint that names a different thing leads straight to a wrong model."""

import re
from collections.abc import Iterable

_LONG = 9  # letters. Under that, two slips make other words: "median" and "mean"
_LOOKALIKES = str.maketrans("10l", "ioi")


def _is_within(first: str, second: str, slips: int) -> bool:
    """A slip is a letter that is added, dropped or changed, or a swap of two neighbours."""
    while first and second and first[0] == second[0]:
        first, second = first[1:], second[1:]
    if first == second or slips == 0:
        return first == second
    rests = [(first[1:], second), (first, second[1:]), (first[1:], second[1:])]
    rests += [(first[2:], second[2:])] * (first[:2] == second[1::-1])
    return any(_is_within(*rest, slips - 1) for rest in rests)


def _is_misspelt(typed: str, word: str) -> bool:
    if typed == word:
        return True
    shorter = min(len(typed), len(word))
    if shorter < 3:  # any other letter makes another symbol or unit, so only one that is typed twice counts
        return typed.isalpha() and typed in (word[: i + 1] + word[i:] for i in range(len(word)))
    if typed.translate(_LOOKALIKES) == word.translate(_LOOKALIKES):
        return True
    if re.findall(r"\d", typed) != re.findall(r"\d", word) or (typed[0] != word[0] and typed[:2] != word[1::-1]):
        return False  # "a95" is not "a90", "kPa" not "MPa", and "sorm" not "form"
    if len(typed) == len(word) == 3:
        return sorted(typed) == sorted(word)
    return _is_within(typed, word, 1 if shorter < _LONG else 2)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def meant(typed: str, choices: Iterable[str]) -> str | None:
    """The one choice of which `typed` is a misspelling, word by word. Letter case and punctuation do not count."""
    words, known = _words(typed[:200]), {choice: _words(choice) for choice in choices}

    def is_close(others: list[str]) -> bool:
        if len(others) == len(words):
            return all(map(_is_misspelt, words, others))
        return min(len(words), len(others)) == 1 and _is_run_together(words, others)

    same = [choice for choice, others in known.items() if "".join(others) == "".join(words)]
    close = same or [choice for choice, others in known.items() if is_close(others)]
    return close[0] if words and len(close) == 1 else None


def _is_run_together(words: list[str], others: list[str]) -> bool:
    """With one slip, as "surfacecrak" is. A whole word more or less, as in "log_c" for "log", is no slip."""
    typed, word = "".join(words), "".join(others)
    return typed not in others and word not in words and _is_misspelt(typed, word) and _is_within(typed, word, 1)
