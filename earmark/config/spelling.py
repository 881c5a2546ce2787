"""Guess what a misspelt word was meant to be."""

from collections.abc import Iterable


def closest(word: str, candidates: Iterable[str]) -> str | None:
    from difflib import get_close_matches  # only a faulty config pays for this import

    by_lower = {candidate.lower(): candidate for candidate in candidates}
    matches = get_close_matches(word[:100].lower(), by_lower, n=1, cutoff=0.7)
    return by_lower[matches[0]] if matches else None


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """A sentence that offers the closest candidate, or else lists them all."""
    choices = list(candidates)
    match = closest(word, choices)
    return f"Did you mean '{match}'?" if match else f"The choices are {', '.join(choices)}."


def one_slip_apart(word: str, other: str) -> bool:
    """Whether the two differ only in case, by one letter, or by two neighbours swapped."""
    word, other = word.lower(), other.lower()
    while word and other and word[0] == other[0]:
        word, other = word[1:], other[1:]
    while word and other and word[-1] == other[-1]:
        word, other = word[:-1], other[:-1]
    return max(len(word), len(other)) <= 1 or (len(word) == 2 and word == other[::-1])
