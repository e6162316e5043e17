"""Tokens that may stand for something else than what the scanner took them for. Each such case is refused."""

import re

from symasip.language.names import FUNCTIONS, Vocabulary
from symasip.language.parsing.syntax import pointing
from symasip.language.parsing.tokens import BRACKETS, Token, is_latex
from symasip.runtime.errors import InputError

_SCIENTIFIC = re.compile(r"([0-9.]+)([eE])([-+])([0-9]+)")
_BOUNDS = ("<", "<=", ">", ">=", "approx")
_LOOKS = {
    "variant": re.compile(r"\\(?:var[a-z]+|ell)(?![A-Za-z])"),
    "bold": re.compile(r"\\(?:mathbf|boldsymbol|bm|textbf)(?![A-Za-z])"),
}


def look(source: str, start: int) -> str:
    r"""Return how the name at `start` is set: \varphi is a variant of \phi, and \mathbf{p} a bold p."""
    return next((kind for kind, pattern in _LOOKS.items() if pattern.match(source, start)), "plain")


def check_tokens(source: str, tokens: list[Token], vocabulary: Vocabulary) -> None:
    looks: dict[str, str] = {}
    depth = 0
    has_e = any(token.kind == "name" and token.text == "e" for token in tokens)
    for position, token in enumerate(tokens):
        if token.kind in BRACKETS:
            depth += 1
        elif token.kind in BRACKETS.values():
            depth -= 1
        problem = None
        if token.kind == "number":
            problem = _doubtful_number(source, tokens, position, vocabulary, has_e)
        elif token.kind == "name":
            problem = _doubtful_name(source, tokens, position, looks)
        elif token.kind == "!=" and not depth and _may_be_factorial(source, token):
            problem = "this may be a factorial before '=': write '! =' for that, or else ' != '"
        if problem:
            raise InputError(pointing(source, token.start, problem))


def _doubtful_number(
    source: str, tokens: list[Token], position: int, vocabulary: Vocabulary, has_e: bool
) -> str | None:
    token = tokens[position]
    if re.fullmatch("0[0-9][0-9]", token.text) and re.search("[0-9],$", source[: token.start]):
        return "write a number without commas, and decimals with a point"
    if not (match := _SCIENTIFIC.fullmatch(token.text)):
        return None
    digits, letter, sign, exponent = match.groups()
    if digits == "1" or exponent.startswith("0"):
        return None  # nobody writes 1e - 3 or 2e - 03
    if tokens[position - 1].kind in _BOUNDS and ("." in digits or len(exponent) > 1 or int(exponent) > 3):
        return None  # a tolerance or an approximate value
    among_letters = letter in vocabulary.symbols or (has_e and letter == "e")
    typeset = is_latex(source) and not vocabulary.declares and digits.isdigit() and letter == "e"
    if among_letters or typeset:
        power = f"{digits}*10^({sign.strip('+')}{exponent})"
        return f"{token.text} can be read in two ways: write {digits}*{letter} {sign} {exponent} or {power}"
    return None


def _doubtful_name(source: str, tokens: list[Token], position: int, looks: dict[str, str]) -> str | None:
    token, follower = tokens[position], tokens[position + 1]
    own = look(source, token.start)
    if token.text == "e" and own == "bold" and follower.kind not in ("^", "_"):
        return "a bold e is a vector, and not Euler's number: write the vector out"
    if token.text in FUNCTIONS or follower.kind == "_":
        return None
    if looks.setdefault(token.text, own) != own:
        return f"two forms of the letter {token.text} would be read as one name: call one of them by another letter"
    return None


def _may_be_factorial(source: str, token: Token) -> bool:
    """Tell whether `n!=...` may be n! = ..., as it is in TeX."""
    attached = source.startswith("!=", token.start) and source[: token.start][-1:].strip()
    return bool(attached) and (is_latex(source) or bool(re.search("!(?!=)", source)))
