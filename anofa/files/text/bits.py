"""Sets of the bytes of a block, one bit a byte.

pandas parses 250 MB a second, and the checks on its input may cost no more than that. With bits,
a question such as "does a space stand beside a separator?" is answered for 64 bytes at a time.
"""

from __future__ import annotations

import numpy as np

QUOTE, NEWLINE, SPACE, TAB = b'"\n \t'
_ONE, _TOP = np.uint64(1), np.uint64(63)


class Bits:
    """A set of places among `size` bytes; `a - b` has those in `a` that are not in `b`."""

    def __init__(self, words: np.ndarray, size: int) -> None:
        self.words, self.size = words, size

    @classmethod
    def where(cls, mask: np.ndarray) -> Bits:
        # One spare word lets the last place move forward.
        packed = np.zeros(len(mask) // 64 + 1, "<u8")
        packed.view(np.uint8)[: (len(mask) + 7) // 8] = np.packbits(mask, bitorder="little")
        return cls(packed, len(mask))

    def __and__(self, other: Bits) -> Bits:
        return Bits(self.words & other.words, self.size)

    def __or__(self, other: Bits) -> Bits:
        return Bits(self.words | other.words, self.size)

    def __sub__(self, other: Bits) -> Bits:
        return Bits(self.words & ~other.words, self.size)

    def __bool__(self) -> bool:
        return bool(np.count_nonzero(self.words))

    def next(self, with_first: bool = False) -> Bits:
        """Return the places that directly follow these; `with_first` adds the very first."""
        words = self.words << _ONE
        words[1:] |= self.words[:-1] >> _TOP
        words[0] |= np.uint64(with_first)
        return Bits(words, self.size)

    def odd_so_far(self) -> Bits:
        """Return the places up to which, themselves included, an odd number of these lie."""
        words = self.words.copy()
        for shift in (1, 2, 4, 8, 16, 32):
            words ^= words << np.uint64(shift)
        # The top bit of a word now says whether it holds an odd number, which flips all later ones.
        words[1:] ^= np.bitwise_xor.accumulate(words[:-1] >> _TOP) * np.uint64(2**64 - 1)
        return Bits(words, self.size)

    def has_last(self) -> bool:
        word, bit = divmod(self.size - 1, 64)
        return bool(int(self.words[word]) >> bit & 1)

    def mask(self) -> np.ndarray:
        octets = self.words.view(np.uint8)
        return np.unpackbits(octets, count=self.size, bitorder="little").view(bool)

    def places(self) -> np.ndarray:
        return np.flatnonzero(self.mask())


class Block:
    """Whole lines of text, and where their line feeds, separators and quotation marks are."""

    def __init__(self, text: bytes, separators: bytes) -> None:
        self.text, self.data = text, np.frombuffer(text, np.uint8)
        is_feed = self.data == NEWLINE
        self.lines = int(np.count_nonzero(is_feed))
        self.feeds = Bits.where(is_feed)
        self.separators = self._find(separators)
        self.marks = self._find(b'"')
        self.quoted = self.marks.odd_so_far() if QUOTE in text else self.marks

    def _find(self, wanted: bytes) -> Bits:
        found = self.feeds - self.feeds
        for byte in wanted:
            if byte in self.text:
                found |= Bits.where(self.data == byte)
        return found
