"""Stata's notation in a formula, which is refused with the same formula in ours."""

import re
from collections.abc import Callable

_STRING = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_NAME = r"[^\W\d]\w*"
# i. and c., or a base level: ib2., b2., ib(2)., ib(last)., ibn.
_PREFIX = r"i|c|i?b(?:\d+|n|\(\w+\))"
_PREFIXED = re.compile(rf"(?<![\w.])({_PREFIX})\.({_NAME})")
_SEVERAL = re.compile(rf"(?<![\w.])({_PREFIX})\.\(([\w ]+)\)")
_SQUARE = re.compile(rf"(?<![\w.#])c\.({_NAME})(##?)c\.\1(?![\w#])")
_COMMAND = re.compile(
    r"\s*(svy\s*:\s*)?(poisson|nbreg|glm|reg|regress|logit|probit)\s+(?=\w+\s+\w)"
)
_OPTIONS = re.compile(r"(\s+if\s|\s*,|\s*\[[a-z]+=).*", re.DOTALL)
# The blanks between two terms; those beside an operator are not.
_BETWEEN = re.compile(r"(?<=[\w)])\s+(?=[\w(])")


def refuse_stata(text: str, is_python: Callable[[str, str], bool] | None = None) -> None:
    """Refuse ``#``, terms in a row with no tilde, and prefixes such as ``i.``.

    ``is_python`` tells whether an object of some name has some attribute. Until that is known, a
    prefix alone is let through.
    """
    bare = _STRING.sub("''", text)
    prefixed = is_python is not None and not all(is_python(*x) for x in _PREFIXED.findall(bare))
    listed = "~" not in bare and re.match(rf"\s*(svy\s*:\s*)?{_NAME}\s+[\w(]", bare)
    if prefixed or listed or "#" in bare or _SEVERAL.search(bare):
        ours, advice = _rewritten(text, is_python or (lambda *_: False))
        sentences = [f"The formula {text!r} seems to be in Stata's notation.", *advice]
        raise ValueError(f"{' '.join(sentences)} Write: {ours}")


def _rewritten(text: str, is_python: Callable[[str, str], bool]) -> tuple[str, list[str]]:
    """Return a formula in our notation, and what its writer must still decide."""
    strings, advice = iter(_STRING.findall(text)), list[str]()
    text = _STRING.sub("\0", text).strip()
    if "~" not in text:
        text = text[command.end() :] if (command := _COMMAND.match(text)) else text
        if options := _starts(_OPTIONS, text):
            advice.append("Give conditions, weights and options as arguments, outside the formula.")
            text = text[: options[0]]
        response, *terms = text.split(None, 1) or [""]
        text = f"{response} ~ {terms[0]}" if terms and response.isidentifier() else f"y ~ {text}"
    if re.search(r"\s#\s|\s#$", text):
        advice.append("A formula cannot hold a comment.")
    if re.search(rf"(?<![\w.]){_NAME}\s*#|#\s*{_NAME}(?![\w.(])", text):
        advice.append("If a column beside # holds codes as numbers, put it in C(...).")

    def factor(match: re.Match[str]) -> str:
        prefix, name = match.groups()
        base = prefix.lstrip("ib").strip("()")
        if is_python(prefix, name):
            return match[0]
        if prefix == "c":
            return name
        if base in ("", "n", "first"):
            advice.extend(["For a term at every level, start the part with 0 +."] * (base == "n"))
            return f"C({name})"
        # Among labels a number is a position, which need not be the level with that code.
        advice.append(
            f"In Treatment(...), put {base} if {name} holds numbers, or else the label of code "
            f"{base} in quotes."
            if base.isdigit()
            else f"In Treatment(...), put the reference level of {name}."
        )
        return f"C({name}, Treatment(...))"

    def square(match: re.Match[str]) -> str:
        return f"{match[1]} + " * (match[2] == "##") + f"I({match[1]}**2)"

    text = _SEVERAL.sub(lambda x: f"({'+'.join(f'{x[1]}.{k}' for k in x[2].split())})", text)
    text = _SQUARE.sub(square, text)
    for at in reversed(_starts(_BETWEEN, text)):
        text = f"{text[:at]} + {text[at:].lstrip()}"
    text = re.sub(r"\s*#\s*", ":", re.sub(r"\s*##\s*", " * ", _PREFIXED.sub(factor, text)))
    text = re.sub(r"\s*\+\s*", " + ", text)
    return re.sub("\0", lambda _: next(strings), text), list(dict.fromkeys(advice))


def _starts(pattern: re.Pattern[str], text: str) -> list[int]:
    """Return where a pattern begins, outside the brackets of calls, in which it is Python."""
    calls, places = list[bool](), list[int]()
    for at, letter in enumerate(text):
        if not any(calls) and pattern.match(text, at):
            places.append(at)
        if letter in "([":
            calls.append(letter == "[" or text[at - 1 : at].isalnum())
        elif letter in ")]" and calls:
            calls.pop()
    return places
