"""Tell the code page of text that is not UTF-8, from as little as a word or two.

General detectors need sentences, and a data file may hold no more than the levels of one factor.
So each candidate language is a small model of its words, and the bytes are scored by their
log-likelihood under each. The bytes C4 D0 are the common character 男 in GBK, two capitals in
cp1251, and two accented capitals with no plain letter beside them in cp1252: GBK wins.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

# Chances of one character, given the language.
_PLAIN = 1 / 30  # any ASCII character
_SIGN = 1 / 300  # one of _SIGNS
_FOREIGN = 1 / 3000  # a letter that the language lacks
_JUNK = 1e-6  # any other symbol
_SIGNS = "€£°µ±§–—‘’“”„«»…•·×²³½¿¡ºª№®©™´\xa0"
# Factors on those chances.
_CAPITAL = 0.3
_OUT_OF_PLACE = 0.003  # a capital after a small letter, or two alphabets in one word
_ACCENT = 0.1  # most letters of a Latin alphabet are plain
_LONE_ACCENTS = 0.05  # for each letter of a word that has no plain one
_USUAL = 10  # for the characters that names and answers in data files use most
_USUAL_IDEOGRAPHS = (
    "男女性别別是否不有无無组組年龄齡高中低大小对對照同意好一二三名数數人分学學生的"
    "남여성별자예아니오요이다있없음의하그룹연령나대조군지가기"
)
_ONE_LETTER_WORDS = ("à", "è", "é")
# A guess must be this many times as likely as any other reading.
_SURE_ODDS = 5
# With a worse mean log-likelihood for each byte above 127, no language here fits.
_WORST_FIT = -7.5
_MOST_WORDS = 300

_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\x7e\x80-\xff]*")


class Guess(NamedTuple):
    """`rivals` are the code pages that fit about as well, and give other text."""

    encoding: str
    rivals: list[str]


def _alphabetic(letters: str, latin: bool, word: str) -> float:
    """Score a word; `letters` are the language's own, from the most frequent to the least."""
    total, before = 0.0, " "
    weights = len(letters) * (len(letters) + 3) / 2
    has_plain = re.search("[A-Za-z]", word) is not None
    for char in word:
        if char.isascii():
            chance = _PLAIN
        elif char.lower() in letters:
            chance = (len(letters) + 1 - letters.index(char.lower())) / weights
            if latin:
                chance *= (
                    _ACCENT if has_plain or word in _ONE_LETTER_WORDS else _ACCENT * _LONE_ACCENTS
                )
            if char.isupper():
                chance *= _CAPITAL
        elif char in _SIGNS:
            chance = _SIGN
        else:
            chance = _FOREIGN if char.isalpha() and latin and has_plain else _JUNK
        if char.isalpha() and before.isalpha() and not (char + before).isascii():
            mixed = not latin and char.isascii() != before.isascii()
            if mixed or (char.isupper() and before.islower()):
                chance *= _OUT_OF_PLACE
        total, before = total + math.log(chance), char
    return total


def _ideographic(codec: str, ranges: list[tuple[int, int, float]], word: str) -> float:
    """Score a word; `ranges` give the chance of each character between two codes."""
    total, before = 0.0, " "
    for char in word:
        code = int.from_bytes(char.encode(codec, "replace"), "big")
        within = (chance for low, high, chance in ranges if low <= code <= high)
        chance = _PLAIN if char.isascii() else next(within, _JUNK / 10)
        if codec in ("gb18030", "cp949") and code > 0xFF and code % 256 < 0xA1:
            chance = _JUNK / 10  # later additions to these standards
        if char in _USUAL_IDEOGRAPHS:
            chance *= _USUAL
        if char.isalpha() and before.isalpha() and char.isascii() != before.isascii():
            chance *= _ACCENT
        total, before = total + math.log(chance), char
    return total


def _languages() -> list[tuple[str, float, Callable[[str], float]]]:
    """Return each language's code page, its prior odds against Western Windows, and its model."""
    western = ["éèàêçôîûâùëïœ", "üäöß", "óíáéñú", "ãçéáíóêõúâô", "åäöøæé", "àèùòìé"]
    russian = "оеаинтсрвлкмдпуяыьгзбчйжхшюіцщэфъёїє"
    latin = [
        *(("cp1252", 1.0, letters) for letters in western),
        ("cp1252", 0.005, "áðíóþæöúéý"),  # Icelandic, whose own letters are Turkish in cp1254
        *((codec, 0.01, letters) for codec in ("mac_roman", "cp850") for letters in western[:4]),
        *(("cp1250", 0.1, letters) for letters in ("łężąóśćńź", "íáěéžřýčšůúňťď", "čšžćđ")),
        *(("cp1250", 0.1, letters) for letters in ("éáöőóíüúű", "ăîţşâ")),
        ("cp1254", 0.1, "ıüşçğöi̇"),
        ("cp1257", 0.02, "āšėēīųžūąįčņļęķģ"),
    ]
    others = [
        ("cp1251", 0.5, russian),
        ("koi8_r", 0.01, russian),
        ("cp866", 0.01, russian),
        ("cp1253", 0.05, "αοτιενρσκπυμληςίάόέγήδωχύθφώβξζψ"),
        ("cp1255", 0.05, "יוהלמארתבשנעםדכחקפסןגטצזךףץ"),
        ("cp1256", 0.05, "اليمونرتبةعدسفهكقأحجشطصىخإثضزذغظئءآؤ"),
        ("cp874", 0.02, "านรอกเงม่ยว้ัิีลดทสตะบปคหแพขจใไช็ืุูำโถศผซ์ึธญณษภฐ"),
    ]
    # Each standard keeps its punctuation, and its few thousand common characters, in blocks.
    ideographic = [
        ("gb18030", 0.5, [(0xA1A1, 0xA3FE, 2e-4), (0xB0A1, 0xD7FE, 2.5e-4)]),
        ("cp950", 0.1, [(0xA140, 0xA1FE, 2e-4), (0xA440, 0xB5FE, 3e-4), (0xB640, 0xC67E, 6e-5)]),
        ("cp949", 0.1, [(0xA1A1, 0xA3FE, 1e-4), (0xB0A1, 0xC8FE, 4.2e-4)]),
        ("cp932", 0.3, [(0x8140, 0x829A, 3e-4), (0x829F, 0x8396, 3e-3), (0x889F, 0x9872, 2e-4)]),
        ("euc_jp", 0.01, [(0xA1A1, 0xA3FE, 3e-4), (0xA4A1, 0xA5F6, 3e-3), (0xB0A1, 0xCFD3, 2e-4)]),
    ]
    return [
        *((codec, odds, partial(_alphabetic, own, True)) for codec, odds, own in latin),
        *((codec, odds, partial(_alphabetic, own, False)) for codec, odds, own in others),
        *((codec, odds, partial(_ideographic, codec, own)) for codec, odds, own in ideographic),
    ]


def guess_code_page(sample: bytes) -> Guess:
    """Return the likeliest code page of some whole lines."""
    words = [word for word in dict.fromkeys(_WORD.findall(sample)) if len(word) < 400]
    words = words[:_MOST_WORDS]
    readings: dict[str, tuple[float, str]] = {}
    for codec, odds, model in _languages():
        try:
            text = sample.decode(codec)
        except UnicodeDecodeError:
            continue
        score = math.log(odds) + sum(model(word.decode(codec, "replace")) for word in words)
        readings[text] = max(readings.get(text, (-math.inf, codec)), (score, codec))
    ranked = sorted(readings.values(), reverse=True)
    score, best = ranked[0]  # there is one, since cp850 gives a meaning to every byte
    joined = b"".join(words)
    high = sum(byte > 127 for byte in joined)
    fit = (score - (len(joined) - high) * math.log(_PLAIN)) / max(high, 1)
    if (high > _MOST_WORDS and fit < _WORST_FIT) or not words:
        from charset_normalizer import from_bytes

        found = from_bytes(sample).best()
        return Guess(found.encoding, []) if found else Guess(best, [ranked[-1][1]])
    rivals = [codec for other, codec in ranked[1:] if score - other < math.log(_SURE_ODDS)]
    # The Western code page is so common that it keeps the benefit of the doubt.
    return Guess("cp1252", []) if "cp1252" in (best, *rivals) else Guess(best, rivals[:3])
