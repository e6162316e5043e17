"""From text to tokens. Plain, Unicode and LaTeX spellings of one thing become one token."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from symasip.language.names import ACCENTS, GREEK, GREEK_NAMES, KEYWORDS, SYNONYMS, Vocabulary
from symasip.language.syntax import pointing
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, suggestion


class Token(NamedTuple):
    kind: str  # number, name, or the operator or bracket itself
    text: str
    start: int


BRACKETS = {"(": ")", "[": "]", "{": "}", "\\{": "\\}", "lfloor": "rfloor", "lceil": "rceil", "begin": "end"}


def _table(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_SIGNS = {
    **{sign: sign for sign in "+-*/^_()[]{},|!<>=.;:'&"},
    **{"**": "^", "==": "=", "<=": "<=", ">=": ">=", "!=": "!=", "~=": "approx", ":=": "=", "&&": "and"},
    **{"...": "dots", "..": "..", "…": "dots", "⋯": "dots", "->": "to", "→": "to", "′": "'", "’": "'"},
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **{"≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "≠": "!=", "≈": "approx", "∣": "mid", "∕": "/", "÷": "/"},
    **{"∀": "forall", "∈": "in", "∑": "Sum", "∏": "Prod", "∫": "Int", "√": "root", "∂": "partial"},
}
_COMMANDS = {
    **{"{": "\\{", "}": "\\}", "\\": "row", "lbrace": "\\{", "rbrace": "\\}", "lbrack": "[", "rbrack": "]"},
    **{"cdot": "*", "times": "*", "ast": "*", "div": "/", "lt": "<", "gt": ">", "ne": "!=", "neq": "!="},
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("vert", "lvert", "rvert"), "|"),
    **{"equiv": "=", "coloneqq": "=", "colon": ":", "prime": "'"},
    **{word: word for word in ("approx", "wedge", "vee", "mid", "forall", "in", "over", "choose", "partial")},
    **{word: word for word in ("lfloor", "rfloor", "lceil", "rceil")},
    **_table(frac="frac dfrac tfrac cfrac", binom="binom dbinom tbinom", root="sqrt", Sum="sum", Prod="prod"),
    **_table(
        Int="int", Lim="lim", to="to rightarrow longrightarrow uparrow downarrow nearrow searrow", gap="quad qquad"
    ),
    **_table(dots="dots ldots cdots dotsb dotsc dotsm", **{"and": "land cap", "or": "lor cup"}),
}
_NAMED = {
    **{name: name for name in (*GREEK_NAMES, "exp", "log", "sin", "cos", "E", "P", "Var", "Cov", "Corr")},
    **{f"var{name}": name for name in ("epsilon", "theta", "rho", "phi")},
    **{"ln": "log", "min": "Min", "max": "Max", "Pr": "P", "infty": "oo", "ell": "l"},
}
_LETTERS = {**GREEK, "𝔼": "E", "ℙ": "P", "∞": "oo", "𝟙": "Indicator"}
_FONTS = {
    *("mathbb", "mathbbm", "mathds", "mathbf", "mathrm", "mathsf", "mathit", "boldsymbol", "bm"),
    *("operatorname", "text", "textrm", "textit", "textbf", "textnormal", "mbox"),
}
_ACCENTS = {**{accent: accent for accent in ACCENTS}, "widehat": "hat", "overline": "bar", "widetilde": "tilde"}
_DECORATION = re.compile(
    r"""[\s$\u200b\ufeff]+ | \\[,;:!\s\[\]()]
    | \\(?:left|right|[bB]igg?[lrm]?)(?![a-zA-Z])\s*\.?
    | \\(?:label|tag\*?|hspace\*?|[hv]?phantom)\s*\{[^{}]*\}
    | \\(?:begin|end)\{(?:equation|align|aligned|multline|split|gather|eqnarray|displaymath)\*?\}
    | \\(?:(?:no)?limits|displaystyle|textstyle|nonumber|notag|middle|thinspace|rm|bf|it|sf)(?![a-zA-Z])""",
    re.VERBOSE,
)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]+)?|(?<!\.)\.[0-9]+)(?:[eE][-+−]?[0-9]+)?")
_WORD = re.compile(r"([A-Za-z]+)([0-9]+(?![A-Za-z0-9]))?")
_COMMAND = re.compile(r"\\([A-Za-z]+|.?)")
_ARGUMENT = re.compile(r"\*?\s*(?:\{([^{}]*)\}|(\\[A-Za-z]+|\w))")
_SCRIPTS = (("_", re.compile("[₀-₉ᵢⱼₖₙ₊₋]+")), ("^", re.compile("[⁰¹²³⁴-⁹ⁿ⁺⁻]+")))
_ENVIRONMENTS = ("cases", "dcases", "pmatrix", "bmatrix")


def tokenize(source: str, vocabulary: Vocabulary, start: int = 0) -> list[Token]:
    """Return the tokens of `source`, with all brackets matched and an `eof` token last."""
    if len(source) > limits.FORMULA_CHARACTERS:
        raise LimitError(f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters")
    scanner = _Scanner(source, vocabulary)
    scanner.position = start
    while scanner.position < len(source):
        scanner.step()
    tokens = list(_matched(source, scanner.tokens))
    return [*_without_decoration(tokens), Token("eof", "", len(source.rstrip()))]


def is_latex(source: str) -> bool:
    """Tell whether letters side by side multiply, as they do in LaTeX."""
    return "\\" in source or "{" in source


class _Scanner:
    def __init__(self, source: str, vocabulary: Vocabulary) -> None:
        self.source, self.vocabulary = source, vocabulary
        self.latex = is_latex(source)
        self.position = 0
        self.tokens: list[Token] = []

    def emit(self, kind: str, text: str = "", offset: int = 0) -> None:
        self.tokens.append(Token(kind, text or kind, self.position + offset))

    def error(self, problem: str) -> InputError:
        return InputError(pointing(self.source, self.position, problem))

    def after(self, *kinds: str) -> bool:
        return tuple(token.kind for token in self.tokens[-len(kinds) :]) == kinds

    def step(self) -> None:
        source, position = self.source, self.position
        if self.latex and source[position] == "~":  # a space in LaTeX, and part of ~= in plain text
            end = position + 1
        elif match := _DECORATION.match(source, position):
            end = match.end()
        elif match := (re.compile("[0-9]+") if self.after("_") else _NUMBER).match(source, position):
            self.emit("number", match[0].replace("−", "-"))
            end = match.end()
        elif match := _WORD.match(source, position):
            self.word(match[1], match[2])
            end = match.end()
        elif match := _COMMAND.match(source, position):
            end = self.command(match[1], match.end())
        else:
            end = self.sign()
        self.position = end

    def sign(self) -> int:
        source, position = self.source, self.position
        if source.startswith("__", position):
            raise self.error("cannot read a name that has a double underscore")
        for length in (3, 2, 1):
            if (text := source[position : position + length]) in _SIGNS:
                self.emit(_SIGNS[text])
                return position + len(text)
        for script, pattern in _SCRIPTS:
            if match := pattern.match(source, position):
                inner = tokenize(unicodedata.normalize("NFKC", match[0]), self.vocabulary)[:-1]
                for kind, text in [(script, ""), ("{", ""), *(token[:2] for token in inner), ("}", "")]:
                    self.emit(kind, text)
                return match.end()
        plain = unicodedata.normalize("NFKC", source[position])  # a PDF's italic letters
        letter = _LETTERS.get(source[position]) or _LETTERS.get(plain)
        if not letter and not re.fullmatch("[A-Za-z]", plain):
            raise self.error(f"unexpected character {source[position]!r}")
        self.emit("name", letter or plain)
        return position + 1

    def name(self, word: str, offset: int = 0) -> None:
        own = self.vocabulary.defines(word) or self.after("_") or self.after("_", "{")
        if word in KEYWORDS and not own:
            self.emit(word, offset=offset)
        else:
            self.emit("name", word if own else SYNONYMS.get(word, word), offset)

    def word(self, word: str, digits: str | None) -> None:
        if self.after("name", "_") and digits and not self.latex:
            word, digits = word + digits, None
        offset = 0
        for piece in self.pieces(word):
            self.name(piece, offset)
            offset += len(piece)
        if digits:
            self.emit("_", offset=offset)
            self.emit("number", digits, offset)

    def pieces(self, word: str) -> list[str]:
        """Split a run of letters into the names that LaTeX would show side by side."""
        known = self.vocabulary
        label = self.after("name", "_") and f"{self.tokens[-2].text}_{word}" in known.symbols | known.functions
        braced = self.after("_", "{") and re.match(r"\s*\}", self.source[self.position + len(word) :])
        if not self.latex or len(word) == 1 or known.knows(word) or label or braced:
            return [word]
        for size in range(len(word) - 1, 1, -1):
            if word[-size:] in known.variables and len(word) - size == 1:
                return [word[0], word[1:]]
        if len(word) > 3 and not all(known.defines(letter) or letter in "stxyz" for letter in word):
            if known.declares:
                return [word]
            names = {*GREEK_NAMES, *known.symbols, *known.functions, *known.variables}
            raise self.error(f"cannot read '{word}': it is no known name.{suggestion(word, names)}")
        return list(word)

    def command(self, command: str, end: int) -> int:
        if command in _COMMANDS:
            self.emit(_COMMANDS[command])
        elif command in _NAMED:
            self.emit("name", _NAMED[command])
        elif command in (*_FONTS, *_ACCENTS, "begin", "end"):
            if not (match := _ARGUMENT.match(self.source, end)):
                raise self.error(f"cannot read the argument of \\{command}: it must be a name or a few words")
            self.styled(command, (match[1] or match[2] or "").strip())
            return match.end()
        else:
            hint = suggestion(command, [*_COMMANDS, *_NAMED, *_FONTS]).replace("mean '", "mean '\\")
            raise self.error(f"unknown command \\{command}.{hint}")
        return end

    def styled(self, command: str, content: str) -> None:
        plain = _NAMED.get(content[1:]) if content.startswith("\\") else content
        if command in ("begin", "end"):
            if content not in _ENVIRONMENTS:
                raise self.error(f"cannot read the environment '{content}'")
            self.emit(command, content)
        elif (plain == "I" and command in ("mathbb", "mathbbm", "mathds")) or (
            plain == "1" and command in ("mathbb", "mathbbm", "mathds", "mathbf")
        ):
            self.emit("name", "Indicator")
        elif command in _ACCENTS and plain and plain.isalpha():
            self.emit("name", plain + _ACCENTS[command])
        elif command in _FONTS and plain is not None and re.fullmatch(r"[A-Za-z\s,.~]*", plain):
            for word in re.findall(r"[A-Za-z]+|[,.]", plain):
                self.name(word) if word.isalpha() else self.emit(word)
        else:
            raise self.error(f"cannot read the argument of \\{command}: it must be a name or a few words")


def _matched(source: str, tokens: list[Token]) -> Iterator[Token]:
    """Check the brackets, and drop the alignment marks outside matrices and cases."""
    opened: list[Token] = []
    for position, token in enumerate(tokens):
        if token.kind in BRACKETS:
            opened.append(token)
            if len(opened) > limits.NESTING:
                raise LimitError(f"the formula's brackets are nested deeper than the limit of {limits.NESTING}")
        elif token.kind in BRACKETS.values():
            if not opened:
                raise InputError(pointing(source, token.start, f"the bracket '{token.kind}' closes nothing"))
            if BRACKETS[opened[-1].kind] != token.kind:
                problem = f"the bracket '{opened[-1].kind}' is closed by '{token.kind}'"
                raise InputError(pointing(source, opened[-1].start, problem))
            opened.pop()
        if token.kind == "&" and opened and opened[-1].kind in ("(", "[", "\\{"):
            beside = {tokens[position - 1].kind, tokens[min(position + 1, len(tokens) - 1)].kind}
            if not beside & {"row", "gap", *"+-*="}:  # else it aligns a bracket that runs over two lines
                yield Token("and", "&", token.start)
        elif token.kind not in ("&", "row") or (opened and opened[-1].kind == "begin"):
            yield token
    if opened:
        problem = f"the bracket '{opened[-1].kind}' is never closed: '{BRACKETS[opened[-1].kind]}' is missing"
        raise InputError(pointing(source, opened[-1].start, problem))


def _without_decoration(tokens: list[Token]) -> list[Token]:
    """Drop closing punctuation, an equation's number, and the wide spaces that separate nothing."""
    while tokens:
        kinds = [token.kind for token in tokens[-4:]]
        if kinds[-1] in (".", ",", ";", "gap"):
            tokens = tokens[:-1]
        elif kinds[1:] == ["(", "number", ")"] and kinds[0] in ("gap", ".", ",", ";"):
            tokens = tokens[:-3]
        else:
            break
    joins = {*"+-*/=<>,&", "<=", ">=", "!=", "approx", "gap", "mid", "|", "row", "and", "or"}
    return [
        token
        for i, token in enumerate(tokens)
        if token.kind != "gap"
        or not (i == 0 or tokens[i - 1].kind in joins - {"gap", "|"} | {*BRACKETS} or tokens[i + 1].kind in joins)
    ]
