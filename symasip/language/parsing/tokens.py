"""From text to tokens. Plain, Unicode and LaTeX spellings of one thing become one token."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from symasip.language.names import ACCENTS, FUNCTIONS, GREEK, GREEK_NAMES, KEYWORDS, SYNONYMS, Vocabulary
from symasip.language.parsing.syntax import pointing
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, suggestion


class Token(NamedTuple):
    kind: str  # number, name, or the operator or bracket itself
    text: str
    start: int


BRACKETS = {"(": ")", "[": "]", "{": "}", "\\{": "\\}", "lfloor": "rfloor", "lceil": "rceil", "begin": "end"}
_WIDE_POINTS = 5  # the least width of a space that separates
_LONGEST_ROW = 500  # in tokens
_RELATIONS = {*"=<>", "<=", ">=", "!=", "approx", "in"}
_JOINS = {*"+-*/=<>,&", "<=", ">=", "!=", "approx", "gap", "mid", "|", "row", "and", "or"}


def _table(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_SIGNS = {
    **{sign: sign for sign in "+-*/^_()[]{},|!<>=.;:'&"},
    **{"**": "^", "==": "=", "<=": "<=", ">=": ">=", "!=": "!=", "~=": "approx", ":=": "=", "&&": "and"},
    **{"...": "dots", "..": "..", "…": "dots", "⋯": "dots", "->": "to", "→": "to", "′": "'", "’": "'"},
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **{"≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "≠": "!=", "≈": "approx", "∣": "mid", "∕": "/", "÷": "/"},
    **{
        "∀": "forall",
        "∈": "in",
        "∑": "Sum",
        "∏": "Prod",
        "∫": "Int",
        "√": "root",
        "∂": "partial",
        "∼": "sim",
        "≃": "approx",
        "≡": "=",
        "≔": "=",
    },
}
_COMMANDS = {
    **{"{": "\\{", "}": "\\}", "\\": "row", "lbrace": "\\{", "rbrace": "\\}", "lbrack": "[", "rbrack": "]"},
    **{"cdot": "*", "times": "*", "ast": "*", "div": "/", "lt": "<", "gt": ">", "ne": "!=", "neq": "!="},
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("vert", "lvert", "rvert"), "|"),
    **{"simeq": "approx", "sim": "sim", "neg": "not", "lnot": "not"},
    **{"equiv": "=", "triangleq": "=", "coloneqq": "=", "colon": ":", "prime": "'"},
    **{word: word for word in ("approx", "wedge", "vee", "mid", "forall", "in", "over", "choose", "partial")},
    **{word: word for word in ("lfloor", "rfloor", "lceil", "rceil")},
    **_table(
        frac="frac dfrac tfrac cfrac nicefrac sfrac", binom="binom dbinom tbinom", root="sqrt", Sum="sum", Prod="prod"
    ),
    **_table(
        Int="int", Lim="lim", to="to rightarrow longrightarrow uparrow downarrow nearrow searrow", gap="quad qquad"
    ),
    **_table(dots="dots ldots cdots dotsb dotsc dotsm", **{"and": "land cap", "or": "lor cup"}),
}
_NAMED = {
    **{
        name: name
        for name in (*GREEK_NAMES, "exp", "log", "sin", "cos", "sinh", "cosh", "tanh", "E", "P", "Var", "Cov", "Corr")
    },
    **{f"var{name}": name for name in ("epsilon", "theta", "rho", "phi")},
    **{"ln": "log", "min": "Min", "max": "Max", "Pr": "P", "infty": "oo", "ell": "l", "arcsin": "asin"},
}
_LETTERS = {**GREEK, "𝔼": "E", "ℙ": "P", "∞": "oo", "𝟙": "Indicator", "𝕍": "Var"}
_FONTS = {
    *("mathbb", "mathbbm", "mathds", "mathbf", "mathrm", "mathsf", "mathit", "boldsymbol", "bm", "Bbb", "mathbbold"),
    *("operatorname", "text", "textrm", "textit", "textbf", "textnormal", "mbox", "hbox", "textup", "textsf"),
}
_ACCENTS = {**{accent: accent for accent in ACCENTS}, "widehat": "hat", "overline": "bar", "widetilde": "tilde"}
_DECORATION = re.compile(
    r"""[\s$\u200b\ufeff]+ | \\[,;:!\s\[\]()]
    | \\(?:m?left|m?right)(?![a-zA-Z])\s*\.? | \\[bB]igg?[lrm]?(?![a-zA-Z])\s*\.? | \\m?kern\s*-?[\d.]+\s*[a-z]{2}
    | \\(?:text)?color\s*\{[^{}]*\}
    | \\(?:label|tag\*?|hspace\*?|[hv]?phantom)\s*\{(?:[^{}]|\{[^{}]*\})*\}
    | \\(?:begin|end)\{(?:equation|align|aligned|multline|split|gather|eqnarray|displaymath)\*?\}
    | \\(?:(?:no)?limits|displaystyle|textstyle|nonumber|notag|middle|thinspace|rm|bf|it|sf|ensuremath|boxed
        |math(?:op|ord|rel|bin|open|close|inner|punct|clap|strut)|smash|strut|relax|xspace|allowbreak|qedhere|protect
        |scriptstyle|square|blacksquare|footnotemark|negthinspace|nobreak)(?![a-zA-Z])""",
    re.VERBOSE,
)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]+)?|(?<!\.)\.[0-9]+)(?:[eE][-+−]?[0-9]+)?")
_WORD = re.compile(r"([A-Za-z]+)([0-9]+(?![A-Za-z0-9]))?")
_COMMAND = re.compile(r"\\([A-Za-z]+|.?)")
_ARGUMENT = re.compile(r"\*?\s*(?:\{([^{}]*)\}|(\\[A-Za-z]+|\w))")
_SCRIPTS = (("_", re.compile("[₀-₉ᵢⱼₖₙ₊₋]+")), ("^", re.compile("[⁰¹²³⁴-⁹ⁿ⁺⁻]+")))
_ENVIRONMENTS = ("cases", "dcases", "pmatrix", "bmatrix")
_GROUP = r"(?:\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}|\\[A-Za-z]+|[^\s{}\\])"
_FONT = r"\\(?:math|text|operatorname|Bbb|bm|bold)[a-z]*\*?\s*"
_BAR = r"(?:\||\\r?vert(?![A-Za-z]))"
_VARIANCE = re.compile(rf"{_FONT}\{{?\s*V\s*\}}?(?:{_FONT}\{{?\s*ar\s*\}}|ar(?![A-Za-z]))?")
_SET = re.compile(r"(?:\\(?:mathbb|Bbb|mathbf)\s*\{?\s*([NZR])\s*\}?|([ℕℤℝ]))(?:\s*[_^]\s*(\{[^{}]*\}|[0+*]))?")
_SYNONYMS = {
    "when": "if",
    "whenever": "if",
    "provided": "if",
    "with": "where",
    "every": "all",
    "any": "all",
    "each": "all",
}
_ARRAY = re.compile(r"\\(begin|end)\s*\{(?:array|matrix)\}(?:(?<=array\})\s*\{[lcr@{}\s]*\}(?<!\{\}))?")
_WIDE = re.compile(r"\\hspace\*?\s*\{([^{}]*)\}|\\(?:hfill|enspace)(?![A-Za-z])|(?:(?:\\[; ]|~(?!=))\s*){2,}")
_SPELLINGS = (  # what stands for other tokens, and what only annotates
    (
        re.compile(
            rf"\\(?:overset|stackrel|underset)\s*{_GROUP}(?<![{{\s]d\}})(?<!d)(?=\s*\{{?\s*(?:[=<>]|\\[lg]eq?\b))"
        ),
        (),
    ),
    (re.compile(r"\\mathbb\s*\{?C\}?(?:\\mathrm\s*\{ov\}|ov)"), (("name", "Cov"),)),
    (re.compile(r"\\mathbb\s*\{?P\}?\\(?:mathrm|text)\s*\{r\}"), (("name", "P"),)),
    (re.compile(r"\\langle(?![A-Za-z])|⟨"), (("name", "E"), ("[", "["))),
    (re.compile(r"\\rangle(?![A-Za-z])|⟩"), (("]", "]"),)),
    (re.compile(r"\\llbracket(?![A-Za-z])|⟦"), (("name", "Indicator"), ("[", "["))),
    (re.compile(r"\\rrbracket(?![A-Za-z])|⟧"), (("]", "]"),)),
    (re.compile(r"\\not\s*="), (("!=", "!="),)),
)


def tokenize(source: str, vocabulary: Vocabulary, start: int = 0) -> list[Token]:
    """Return the tokens of `source`, with all brackets matched and an `eof` token last."""
    if len(source) > limits.FORMULA_CHARACTERS:
        raise LimitError(f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters")
    scanner = _Scanner(source, vocabulary)
    scanner.position = start
    while scanner.position < len(source):
        scanner.step()
    tokens = list(_matched(source, list(_without_spare_braces(scanner.tokens))))
    return [*_without_decoration(tokens), Token("eof", "", len(source.rstrip()))]


def is_wide(length: str) -> bool:
    """Tell whether a space of this TeX length separates what stands beside it."""
    match = re.fullmatch(r"\s*(-?\d*\.?\d+)\s*(pt|mm|cm|em|ex|in|mu)\s*", length)
    points = {"pt": 1, "mm": 2.85, "cm": 28.5, "em": 10, "ex": 4.3, "in": 72, "mu": 0.56}
    return not match or float(match[1]) * points[match[2]] >= _WIDE_POINTS


def is_latex(source: str) -> bool:
    """Tell whether letters side by side multiply, as they do in LaTeX."""
    return "\\" in source or "{" in source


class _Scanner:
    def __init__(self, source: str, vocabulary: Vocabulary) -> None:
        self.source, self.vocabulary = source, vocabulary
        self.latex = is_latex(source)
        self.position = 0
        self.tokens: list[Token] = []
        self.lefts: list[int] = []  # where each open \left stands among the tokens
        self.arrays: list[str] = []  # what each open array is read as

    def emit(self, kind: str, text: str = "", offset: int = 0) -> None:
        self.tokens.append(Token(kind, text or kind, self.position + offset))

    def error(self, problem: str) -> InputError:
        return InputError(pointing(self.source, self.position, problem))

    def after(self, *kinds: str) -> bool:
        return tuple(token.kind for token in self.tokens[-len(kinds) :]) == kinds

    def step(self) -> None:
        source, position = self.source, self.position
        if end := self.spelling():
            pass
        elif self.latex and source[position] == "~":  # a space in LaTeX, and part of ~= in plain text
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

    def spelling(self) -> int:
        """Read a construct of several commands, and return its end, or 0 if there is none."""
        source, position = self.source, self.position
        if source[position].isascii() and source[position] not in "\\|{~":
            return 0
        if match := _WIDE.match(source, position):
            if match[1] is None or is_wide(match[1]):
                self.emit("gap")
            return match.end()
        if match := re.compile(r"\{\\rm\s+(d|for|if|and)\s*\}").match(source, position):
            self.name(match[1])
            return match.end()
        for pattern, tokens in _SPELLINGS:
            if match := pattern.match(source, position):
                self.tokens += [Token(kind, text, position) for kind, text in tokens]
                return match.end()
        match = _VARIANCE.match(source, position)
        whole = (
            match
            and match[0].count("{") == match[0].count("}")
            and not (match[0][-1] == "V" and source[match.end() : match.end() + 1].isalpha())
        )
        if match and whole and re.search("bb|ds|operatorname|ar", match[0]):
            self.emit("name", "Var")
            return match.end()
        if self.after("in") and (match := _SET.match(source, position)):
            script = re.sub(r"\\geq?|[{}\s]", "", match[3] or "")
            if script not in ("", "0", "+", "*", ">0"):
                raise self.error("cannot read this set")
            letter = match[1] or unicodedata.normalize("NFKC", match[2])
            self.emit("numbers", letter + {"": "", "0": "0", "+": "+"}.get(script, ">"))
            return match.end()
        if match := _ARRAY.match(source, position):
            return self.array(match[1], match.end())
        if re.compile(r"\\m?left(?![A-Za-z])").match(source, position):
            self.lefts.append(len(self.tokens) if re.compile(r"\\m?left\s*\.").match(source, position) else -1)
        elif re.compile(r"\\m?right(?![A-Za-z])").match(source, position) and self.lefts:
            start = self.lefts.pop()
            if start >= 0 and (match := re.compile(rf"\\m?right\s*{_BAR}(?=\s*_)").match(source, position)):
                self.tokens.insert(start, Token("(", "(", position))
                self.tokens += [Token(")", ")", position), Token("evaluated", "|", position)]
                return match.end()
        elif match := re.compile(rf"{_BAR}(?=\s*_\s*\{{[^{{}}]*(?:\{{[^{{}}]*\}})?[^{{}}]*=)").match(source, position):
            self.emit("at", "|")
            return match.end()
        return 0

    def array(self, command: str, end: int) -> int:
        """Read an array after a brace as cases, and after a bracket as a matrix."""
        if command == "begin":
            if not self.after("\\{") and not self.after("(") and not self.after("["):
                raise self.error("an array must stand in brackets, or after the brace of cases")
            self.arrays.append("cases" if self.after("\\{") else "pmatrix")
            if self.after("\\{"):
                self.tokens.pop()
            self.emit("begin", self.arrays[-1])
        elif self.arrays:
            self.emit("end", self.arrays.pop())
        return end

    def sign(self) -> int:
        source, position = self.source, self.position
        if re.compile(r"\{,\}[0-9]").match(source, position):
            raise self.error("write a number without commas, and decimals with a point")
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
            if not self.is_base(piece, digits, self.position + offset + len(digits)):
                self.emit("_", offset=offset)
            self.emit("number", digits, offset)

    def is_base(self, name: str, digits: str, end: int) -> bool:
        """Tell whether the digits after a letter are the base of a power, as in n2^n, and no subscript."""
        known = self.vocabulary
        numbered = known.index_counts(name) or name in known.variables or f"{name}_{digits}" in known.symbols
        raised = self.source.startswith("^", end)
        return self.latex and raised and len(name) == 1 and not numbered and not known.declares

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
            self.emit(_COMMANDS[command], command if _COMMANDS[command] == "to" else "")
        elif command in _NAMED:
            self.emit("name", _NAMED[command])
        elif command == "xrightarrow":
            self.emit("tends")
        elif command == "underbrace" and (
            match := re.compile(rf"\s*({_GROUP})\s*_\s*{_GROUP}").match(self.source, end)
        ):
            if re.search(r"[-+]", re.sub(r"\{[^{}]*\}|\([^()]*\)", "", match[1][1:-1])):
                raise self.error("put the sum above this brace in brackets")
            self.tokens += self.inside(*match.span(1))
            return match.end()
        elif command in _FONTS and (
            match := re.compile(rf"\*?\s*\{{\s*({_FONT}{_GROUP})\s*\}}").match(self.source, end)
        ):
            self.tokens += self.inside(*match.span(1))  # a font inside a font
            return match.end()
        elif command in _FONTS and (
            match := re.compile(r"\s*\{([^{}$]*\$(?:[^{}]|\{[^{}]*\})*)\}").match(self.source, end)
        ):
            for piece in re.finditer(r"\$([^$]*)\$|([^$]+)", match[1]):  # words with formulas between them
                start = match.start(1) + piece.start()
                if piece[2]:
                    self.styled(command, piece[2])
                else:
                    self.tokens += self.inside(start, start + len(piece[0]))
            return match.end()
        elif command in (*_FONTS, *_ACCENTS, "begin", "end"):
            if not (match := _ARGUMENT.match(self.source, end)):
                raise self.error(f"cannot read the argument of \\{command}: it must be a name or a few words")
            self.styled(command, match[1] or match[2] or "")
            return match.end()
        else:
            hint = suggestion(command, [*_COMMANDS, *_NAMED, *_FONTS]).replace("mean '", "mean '\\")
            raise self.error(f"unknown command \\{command}.{hint}")
        return end

    def inside(self, start: int, end: int) -> list[Token]:
        scanner = _Scanner(self.source[:end], self.vocabulary)
        scanner.position = start
        while scanner.position < end:
            scanner.step()
        return scanner.tokens

    def styled(self, command: str, content: str) -> None:
        is_prose = command.startswith(("text", "mbox", "hbox")) and bool(re.search(r"[\s~]", content))
        content = content.strip()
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
                if not word.isalpha():
                    self.emit(word)
                elif word != "that":
                    self.written(_SYNONYMS.get(word, word), is_prose)
        else:
            raise self.error(f"cannot read the argument of \\{command}: it must be a name or a few words")

    def written(self, word: str, is_prose: bool) -> None:
        """Read a word in a font. One that stands between spaces is prose or a unit, and no factor."""
        known = self.vocabulary
        is_name = word in {*FUNCTIONS, "d", "e"} or word in known.variables or (len(word) > 1 and known.knows(word))
        if is_prose and not is_name and not known.declares and not self.after("_") and not self.after("_", "{"):
            raise self.error(f"cannot read the word '{word}', which may change the meaning: say it in symbols")
        self.name(word)


def _without_spare_braces(tokens: list[Token]) -> Iterator[Token]:
    """Drop the braces that only change the spacing: empty ones, and those around a lone sign."""
    signs, skipped = {*"+-=<>*|", "<=", ">=", "!=", "approx", "mid"}, set()
    for i, token in enumerate(tokens):
        kinds = [t.kind for t in tokens[i : i + 3]] + ["", ""]
        if token.kind == "{" and not (i and tokens[i - 1].kind in ("^", "_", "frac", "binom", "root")):
            if kinds[1] == "}" and kinds[2] not in ("^", "_"):
                skipped |= {i, i + 1}
            elif kinds[1] in signs and kinds[2] == "}":
                skipped |= {i, i + 2}
        if i not in skipped:
            yield token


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
        elif token.kind in ("&", "row") and not opened and _separates(tokens, position):
            yield Token("gap", "gap", token.start)
        elif token.kind not in ("&", "row") or (opened and opened[-1].kind == "begin"):
            yield token
    if opened:
        problem = f"the bracket '{opened[-1].kind}' is never closed: '{BRACKETS[opened[-1].kind]}' is missing"
        raise InputError(pointing(source, opened[-1].start, problem))


def _separates(tokens: list[Token], position: int) -> bool:
    """Tell whether the mark at `position` stands between two relations, whose sides it must not multiply."""
    if not position or tokens[position - 1].kind not in ("name", "number", "!", *BRACKETS.values()):
        return False
    kinds = (token.kind for token in tokens[position + 1 : position + _LONGEST_ROW])
    after = [kind for kind in itertools.takewhile(lambda kind: kind != "row", kinds) if kind != "&"]
    if _RELATIONS.isdisjoint(after) or after[0] in _JOINS:
        return False
    return any(token.kind in _RELATIONS for token in tokens[:position])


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
    return [
        token
        for i, token in enumerate(tokens)
        if token.kind != "gap"
        or not (i == 0 or tokens[i - 1].kind in _JOINS - {"gap", "|"} | {*BRACKETS} or tokens[i + 1].kind in _JOINS)
    ]
