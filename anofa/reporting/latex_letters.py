"""Spell Latin and Greek letters, and common signs, so that pdflatex needs no package for them.

Greek comes from the fonts of mathematics. An accented letter is taken apart, and each mark is put
on by a command. Other scripts are left as they are, for XeLaTeX or LuaLaTeX.
"""

from __future__ import annotations

import re
import unicodedata


def _table(text: str) -> dict[str, str]:
    """Read entries such as "αalpha", each a character and then its spelling."""
    return {entry[0]: entry[1:] for entry in text.split()}


_GREEK = _table(
    r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa λ\lambda μ\mu
    ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi χ\chi ψ\psi ω\omega
    Α\mathrm{A} Β\mathrm{B} Γ\Gamma Δ\Delta Ε\mathrm{E} Ζ\mathrm{Z} Η\mathrm{H} Θ\Theta Ι\mathrm{I}
    Κ\mathrm{K} Λ\Lambda Μ\mathrm{M} Ν\mathrm{N} Ξ\Xi Ο\mathrm{O} Π\Pi Ρ\mathrm{P} Σ\Sigma
    Τ\mathrm{T} Υ\Upsilon Φ\Phi Χ\mathrm{X} Ψ\Psi Ω\Omega
    ϵ\epsilon ϑ\vartheta ϕ\phi ϖ\varpi ϱ\varrho µ\mu
    """
)
_MATHEMATICS = _table(
    r"""
    ≤\leq ≥\geq ≠\neq ≈\approx ≡\equiv ∼\sim −- ±\pm ×\times ÷\div ·\cdot ∞\infty √\surd ∆\Delta
    ∑\Sigma ∈\in →\rightarrow ←\leftarrow ↑\uparrow ↓\downarrow ↔\leftrightarrow ⇒\Rightarrow
    °^\circ ′' ″'' •\bullet ★\star ✓\surd ℓ\ell ⁄/ ⩽\leq ⩾\geq ≦\leq ≧\geq
    """
)
_TEXT = _table(
    r"""
    &\& %\% $\$ #\# _\_ {\{ }\} [{[} ]{]} *{*} \\textbackslash{} ~\ensuremath{\sim}
    ^\textasciicircum{} <\textless{} >\textgreater{} |\textbar{} "\texttt{\char34}
    `\textasciigrave{}
    ß\ss{} æ\ae{} Æ\AE{} œ\oe{} Œ\OE{} ø\o{} Ø\O{} ł\l{} Ł\L{} ı\i{} ¡\textexclamdown{}
    ¿\textquestiondown{} –\textendash{} —\textemdash{} ‘\textquoteleft{} ’\textquoteright{}
    “\textquotedblleft{} ”\textquotedblright{} ‐- ‒\textendash{} ʼ\textquoteright{}
    ʻ\textquoteleft{} £\pounds{} €\texteuro{} ¥\textyen{} ¢\textcent{} §\S{} ©\copyright{}
    ®\textregistered{} ‰\textperthousand{} †\dag{} ´\'{} ΄\'{}
    """
)
# Letters that LaTeX's default encoding lacks; its kernel can borrow them from the T1 encoding.
_BORROWED = _table(
    r"""
    ð\dh Ð\DH þ\th Þ\TH đ\dj Đ\DJ ŋ\ng Ŋ\NG «\guillemotleft »\guillemotright ‹\guilsinglleft
    ›\guilsinglright „\quotedblbase ‚\quotesinglbase
    """
)
_TEXT_MARKS = {
    "\u0300": r"\`",
    "\u0301": r"\'",
    "\u0302": r"\^",
    "\u0303": r"\~",
    "\u0304": r"\=",
    "\u0306": r"\u",
    "\u0307": r"\.",
    "\u0308": r"\"",
    "\u030a": r"\r",
    "\u030b": r"\H",
    "\u030c": r"\v",
    "\u0323": r"\d",
    "\u0326": r"\textcommabelow",
    "\u0327": r"\c",
    "\u0328": r"\UseTextAccent{T1}{\k}",
    "\u0331": r"\b",
}
_GREEK_MARKS = {
    "\u0300": r"\grave",
    "\u0301": r"\acute",
    "\u0302": r"\hat",
    "\u0304": r"\bar",
    "\u0306": r"\breve",
    "\u0308": r"\ddot",
    "\u0342": r"\tilde",
}
_BELOW = "\u0323\u0326\u0327\u0328\u0331"


def latex_letters(text: str) -> str:
    """Escape LaTeX's own signs, and spell what lies outside ASCII."""
    letter_and_marks = r"(?s).[\u0300-\u036f]*"
    return re.sub(letter_and_marks, lambda found: _spelled(found[0]), text)


def _spelled(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    composed = unicodedata.normalize("NFC", letter)
    if composed in _MATHEMATICS:
        return rf"\ensuremath{{{{{_MATHEMATICS[composed]}}}}}"
    if base in _GREEK:
        spelled = _GREEK[base]
        # The breathings of ancient Greek have no command, and are left off.
        for mark in filter(_GREEK_MARKS.__contains__, marks):
            spelled = f"{_GREEK_MARKS[mark]}{{{spelled}}}"
        return rf"\ensuremath{{{spelled}}}"
    if marks:
        return _accented(base, marks) or composed
    if base in _TEXT or base.isascii():
        return _TEXT.get(base, base)
    if base in _BORROWED:
        return rf"\UseTextSymbol{{T1}}{{{_BORROWED[base]}}}"
    if unicodedata.category(base) == "Cf":  # invisible, such as a soft hyphen
        return ""
    # Unicode's own simpler form: "²" is a raised "2", and "½" is "1⁄2".
    simpler = unicodedata.normalize("NFKC", base)
    if simpler == base:
        return base
    raised = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
    command = raised.get(unicodedata.decomposition(base).partition(" ")[0])
    return f"{command}{{{latex_letters(simpler)}}}" if command else latex_letters(simpler)


def _accented(base: str, marks: list[str]) -> str | None:
    spelled = _spelled(base)
    if not spelled.isascii() or not all(mark in _TEXT_MARKS for mark in marks):
        return None
    if base in "ij" and any(mark not in _BELOW for mark in marks):
        spelled = f"\\{base}"  # without its dot
    # A mark above sits properly only on a bare letter, so those go on first.
    for mark in sorted(marks, key=_BELOW.__contains__):
        spelled = f"{_TEXT_MARKS[mark]}{{{spelled}}}"
    return spelled
