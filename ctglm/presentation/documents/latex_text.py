"""Any text as LaTeX that compiles with no package, under pdfLaTeX too."""

import re
import unicodedata
from functools import cache

from ctglm.core.checks import listing
from ctglm.core.messages import Message, warn
from ctglm.presentation.documents.characters import printable


def _commands(pairs: str, form: str) -> dict[str, str]:
    """Read words that are each a character and then its LaTeX."""
    return {word[0]: form.replace("@", word[1:]) for word in pairs.split()}


_MATHS = r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota
    κ\kappa λ\lambda μ\mu ν\nu ξ\xi οo π\pi ϖ\varpi ρ\rho ϱ\varrho σ\sigma ς\varsigma τ\tau
    υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma
    Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega µ\mu ∆\Delta
    ≥\geq ≤\leq ⩾\geq ⩽\leq ≧\geq ≦\leq ≠\neq ≈\approx ≃\simeq ≅\cong ≡\equiv ∼\sim ∝\propto ≪\ll
    ≫\gg −- ±\pm ∓\mp ×\times ÷\div ·\cdot ⋅\cdot ∙\bullet ∘\circ ∗\ast ⁄/ ∕/ √\surd ∞\infty ∑\sum
    ∏\prod ∫\int ∂\partial ∇\nabla ∈\in ∉\notin ∅\emptyset ∩\cap ∪\cup ⊂\subset ⊃\supset ⊆\subseteq
    ⊇\supseteq ∀\forall ∃\exists ¬\neg ∧\wedge ∨\vee ⊥\perp ∣\mid ∥\parallel ⊕\oplus ⊗\otimes
    ⋯\cdots →\rightarrow ←\leftarrow ↔\leftrightarrow ↑\uparrow ↓\downarrow ↗\nearrow ↘\searrow
    ⇒\Rightarrow ⇐\Leftarrow ⇔\Leftrightarrow ⟨\langle ⟩\rangle ⌊\lfloor ⌋\rfloor ⌈\lceil ⌉\rceil
    ℓ\ell °^\circ ′' ″''
"""
_TEXT = r"""
    \\textbackslash ~\textasciitilde ^\textasciicircum |\textbar <\textless >\textgreater
    ß\ss æ\ae Æ\AE œ\oe Œ\OE ø\o Ø\O ł\l Ł\L ı\i ¡\textexclamdown ¿\textquestiondown
    –\textendash —\textemdash ‘\textquoteleft ’\textquoteright ʻ\textquoteleft ʼ\textquoteright
    “\textquotedblleft ”\textquotedblright …\dots •\textbullet †\dag ‡\ddag §\S ¶\P £\pounds
    €\texteuro ¥\textyen ¢\textcent ©\copyright ®\textregistered ™\texttrademark
    ‰\textperthousand ´\textasciiacute ‒\textendash ―\textemdash ₦\textnaira ₫\textdong ₱\textpeso
"""
# LaTeX's usual fonts lack these, but the T1 fonts that come with it have them.
_T1 = r"""
    ð\dh Ð\DH þ\th Þ\TH đ\dj Đ\DJ ŋ\ng Ŋ\NG «\guillemotleft »\guillemotright ‹\guilsinglleft
    ›\guilsinglright „\quotedblbase ‚\quotesinglbase ˛\k{}
"""
_IN_T1, _OGONEK = r"{\fontencoding{T1}\selectfont@}", "\u0328"
_KNOWN = (
    {c: "\\" + c for c in "&%$#_{}"}
    # After a row's end, the first three would be read as its options. The last would make ¡ of !`.
    | {c: f"{{{c}}}" for c in "[]*`"}
    | _commands(_TEXT, "@{}")
    | _commands(_MATHS, "$@$")
    | _commands(_T1, _IN_T1)
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ‐‑", "ABEZHIKMNOPTX--", strict=True))
    # A break of line would end a title. The others have no width, and only guide a screen.
    | dict.fromkeys("\t\n\r\u2028\u2029", " ")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
    | {"\u00a0": "~"}
)
# Each accent's command in text, and in mathematics, which can also put it on a Greek letter.
_ABOVE = {
    **{"\u0300": ("`", "grave"), "\u0301": ("'", "acute"), "\u0302": ("^", "hat")},
    **{"\u0303": ("~", "tilde"), "\u0304": ("=", "bar"), "\u0306": ("u", "breve")},
    **{"\u0307": (".", "dot"), "\u0308": ('"', "ddot"), "\u030c": ("v", "check")},
    **{"\u030a": ("r", "mathring"), "\u030b": ("H", "")},
}
_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b"}
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
# A letter with the accents that follow it, or any character that is not plainly safe.
_SPECIAL = re.compile(r".[\u0300-\u036f]+|-(?=-)|[^ !\"'()+,\-./0-9:;=?@A-Za-z]")
_FOREIGN = re.compile(r"\\ctglmchar\{(.)\}")
# XeLaTeX and LuaLaTeX take any character, and pdfLaTeX those that the document has set up.
_DEFINITION = r"""\providecommand{\ctglmchar}[2]{\ifdefined\Umathchar#1\else
\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}
"""


def _accented(base: str, marks: str) -> str | None:
    if not base.isalpha() or (text := _known(base)) is None:
        return None
    plain = base.isascii()
    for mark in sorted(marks, key=_BELOW.__contains__):
        if mark in _BELOW:
            text = rf"\{_BELOW[mark]}{{{text}}}"
        elif mark == _OGONEK:
            text = _IN_T1.replace("@", rf"\k{{{text}}}")
        elif mark in _ABOVE and plain:
            dotless = rf"\{text}" if text in "ij" else text
            text = rf"\{_ABOVE[mark][0]}{{{dotless}}}"
        elif mark in _ABOVE and _ABOVE[mark][1]:
            text = rf"$\{_ABOVE[mark][1]}{{\mbox{{{text}}}}}$"
        else:
            return None
        plain = False
    return text


def _known(letter: str) -> str | None:
    """Return one character with its accents, or None if pdfLaTeX has no way to draw it."""
    if letter in _KNOWN or letter.isascii():
        return _KNOWN.get(letter, letter)
    if len(apart := unicodedata.normalize("NFD", letter)) > 1:
        return _accented(apart[0], apart[1:])
    # Such as ², ½, ligatures and spaces of other widths.
    plain = unicodedata.normalize("NFKC", letter)
    parts = [None] if plain == letter else [_known(c) for c in plain]
    if None in parts:
        return None
    text, kind = "".join(map(str, parts)), unicodedata.decomposition(letter).split(" ")[0]
    if kind == "<fraction>":
        return rf"\,{text}"
    return rf"\{_SCRIPTS[kind]}{{{text}}}" if kind in _SCRIPTS else text


@cache
def _written(letter: str) -> str:
    if letter == "-":
        # Two hyphens would become a dash.
        return "-{}"
    if (known := _known(letter)) is not None:
        return known
    if len(letter) > 1:
        return "".join(map(_written, letter))
    return rf"\ctglmchar{{{letter}}}{{{ord(letter):04X}}}"


def escape(text: str) -> str:
    """Return text that LaTeX prints as it is. The whole must then pass `with_definitions`."""
    text = unicodedata.normalize("NFC", printable(text))
    return _SPECIAL.sub(lambda match: _written(match[0]), text)


def with_definitions(latex: str) -> str:
    """Put first what escaped text needs, and warn of characters that pdfLaTeX cannot draw."""
    if not (foreign := list(dict.fromkeys(_FOREIGN.findall(latex)))):
        return latex
    shown, example = listing(foreign), f"{ord(foreign[0]):04X}"
    warn(Message("characters.not_in_latex", n=len(foreign), characters=shown, example=example))
    return _DEFINITION + latex
