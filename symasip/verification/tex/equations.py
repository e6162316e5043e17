"""From a display to its claims: a chain may run over several rows, and a row may hold several equations."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from symasip.language.parsing.tokens import is_wide
from symasip.runtime.errors import InputError
from symasip.verification.tex.macros import expanded
from symasip.verification.tex.scanning import Display
from symasip.verification.tex.stream import Stream, Token, text_of, word_of

_WRAPPERS = ("split", "aligned", "alignedat", "gathered", "multlined", "lgathered")
_SIGNS = "le leq ge geq ne neq approx simeq sim equiv lt gt leqslant geqslant coloneqq overset stackrel xrightarrow to"
_RELATION = rf"(?::?=|[<>≤≥≠≈]|\\(?:{_SIGNS.replace(' ', '|')})(?![A-Za-z]))"
_OPERATOR = r"(?:[-+−*/×·]|\\(?:cdot|times)(?![A-Za-z]))"
_SPACE = (
    r"(?:[\s&~]|\{\s*\}|\\[,;:! ]|\\(?:q?quad|displaystyle)(?![A-Za-z])|\\(?:hspace\*?|h?phantom)\{(?:[^{}]|\{\})*\})*"
)
_WORDS = r"\\(?:text\w*|mbox|hbox|mathrm)\s*\{[\s~]*"
_CONDITION = re.compile(rf"{_SPACE}(?:\\forall|{_WORDS}\(?(?:for|if|when|where|with|as|provided)\b)")
_LEAD = re.compile(rf"^[,;]?{_SPACE}(?:(?:\\forall|{_WORDS}(?:for(?: all)?|if|when|where|with)[\s~]*\}}){_SPACE})?")
_REMARK = re.compile(
    rf"{_WORDS}\(?(?i:by|from|using|see|cf)\b(?:[^{{}}=<>$]|\{{[^{{}}]*\}})*\}}(?:{_SPACE}\(?\\(?:eq)?ref\{{[^{{}}]*\}}\)?)?"
)
_LEADING = re.compile(  # a range such as "n = 0", "0 < n < K:" or "for all n >= 1,"
    rf"{_SPACE}(?:\\forall\s*)?(?:[0-9]+\s*{_RELATION}\s*)?[a-z]\s*(?:=\s*[0-9]+|(?!=){_RELATION}[-+\w\s]+)[,:]?{_SPACE}"
)
_OPEN, _CLOSE = ("{", "(", "[", "\\{", "\\begin", "\\langle"), ("}", ")", "]", "\\}", "\\end", "\\rangle")
_THIN = ("\\;", "\\ ", "~")  # two in a row separate
_SEPARATORS = (",", ";", "\\quad", "\\qquad")


@dataclass
class Equation:
    at: Token
    tokens: list[Token] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    asides: list[str] = field(default_factory=list)  # the relations nearby that may be its conditions

    @property
    def text(self) -> str:
        """The claim. Its asides are in tags, which are not read, but keep it from failing."""
        asides = (aside.replace(r"\{", r"\lbrace ").replace(r"\}", r"\rbrace ") for aside in self.asides)
        tags = (rf" \tag{{{re.sub('[{}$]', ' ', aside).strip()}}}" for aside in asides)
        return text_of(self.tokens) + "".join(tags)


@dataclass
class _Row:
    cells: list[list[Token]] = field(default_factory=lambda: [[]])
    labels: list[str] = field(default_factory=list)
    asides: list[str] = field(default_factory=list)  # its tags and the text before it, where they hold a relation

    def note(self, tokens: list[Token]) -> None:
        if any(re.fullmatch(rf"{_RELATION}|\\in", token.text) for token in tokens):
            self.asides.append(text_of(tokens))


def labels_in(tokens: list[Token]) -> list[str]:
    stream = Stream(tokens)
    return [word_of(stream.argument(token)) for token in stream if token.text == "\\label"]


def _outermost(tokens: list[Token]) -> Iterator[tuple[int, Token]]:
    """Yield the tokens that are outside all brackets."""
    depth = 0
    for index, token in enumerate(tokens):
        depth -= token.text in _CLOSE
        if depth <= 0:
            yield index, token
        depth += token.text in _OPEN


def _is_open(tokens: list[Token]) -> bool:
    return sum((token.text in _OPEN) - (token.text in _CLOSE) for token in tokens) > 0


def _has_relation(tokens: list[Token]) -> bool:
    return any(re.fullmatch(_RELATION, token.text) for _, token in _outermost(tokens))


def _ends_in_sign(tokens: list[Token]) -> bool:
    return bool(re.search(rf"(?:{_OPERATOR}|{_RELATION}){_SPACE}$", text_of(tokens[-200:])))


def _rows(display: Display) -> list[_Row]:
    stream, inside = Stream(expanded(display.tokens, display.macros)), 0
    rows = [_Row()]
    if display.kind in ("alignat", "IEEEeqnarray"):
        stream.argument(display.at)
    kept: list[bool] = []  # for each open environment, whether it is part of a formula
    for token in stream:
        cells, text = rows[-1].cells, token.text
        if text == "\\label":
            rows[-1].labels.append(word_of(stream.argument(token)))
        elif text in ("\\tag", "\\intertext", "\\shortintertext", "\\noalign"):
            stream.accept("*")
            rows[-1].note(stream.argument(token))
        elif text in ("\\lefteqn", "\\boxed", "\\Aboxed", "\\shoveleft", "\\shoveright") and _is_whole(stream, token):
            continue
        elif text in ("\\begin", "\\end"):
            name = word_of(argument := stream.argument(token))
            if text == "\\begin":
                brace = re.fullmatch(rf"{_SPACE}(\\left\s*\\\{{)?{_SPACE}", text_of(cells[-1]))
                system = bool(brace) and len(cells) == 1 and name in ("cases", "dcases", "array", *_WRAPPERS)
                kept.append(not system and name not in _WRAPPERS)
                if not kept[-1]:
                    cells[-1] = [] if system else cells[-1]
                    stream.optional(token)
                    stream.argument(token) if name in ("array", "alignedat") else None
            if keeps := kept[-1] if text == "\\begin" else not kept or kept.pop():
                cells[-1] += [token, token._replace(text="{"), *argument, token._replace(text="}")]
            inside += keeps * (1 if text == "\\begin" else -1)
        elif text in ("\\\\", "\\cr"):
            if follower := next(stream, None):
                stream.push([follower])
            if follower and follower.text in ("[", "*"):
                stream.accept("*")
                stream.optional(token)
            cells[-1].append(token) if inside else rows.append(_Row())
        elif text == "&" and not inside:
            cells.append([])
        elif text in ("\\eqno", "\\leqno"):
            rows[-1].note(list(stream))
            break
        elif text in ("\\hfill", "\\enspace") or (text in _THIN and cells[-1] and cells[-1][-1].text in _THIN):
            cells[-1].append(token._replace(text="\\quad"))
        elif text == "\\hspace":
            stream.accept("*")
            cells[-1].append(token._replace(text="\\quad" if is_wide(word_of(stream.argument(token))) else "\\,"))
        elif text == "!":  # in TeX, n!=1 has a factorial
            cells[-1] += [token, token._replace(text=" ")] if stream.peek() == "=" else [token]
        elif text in ("^", "_"):
            cells[-1] += [token, *_script(stream, token)]
        elif text not in ("\\nonumber", "\\notag", "\\MoveEqLeft", "\\displaybreak"):
            cells[-1].append(token)
    return rows


def _is_whole(stream: Stream, at: Token) -> bool:
    """Unwrap a box that holds an equation or one side of it. Any other box is a bracket."""
    inner = stream.argument(at)
    whole = at.text != "\\boxed" or _has_relation(inner)
    stream.push(inner if whole else [at._replace(text="{"), *inner, at._replace(text="}")])
    return whole


def _script(stream: Stream, at: Token) -> list[Token]:
    if not stream.peek().isdigit():
        return []
    digit, follower = next(stream), next(stream, None)
    if follower and follower.text.isdigit():
        raise InputError(
            f"{at.place}: TeX sets only the first digit of {at.text}{digit.text}{follower.text} as a script"
        )
    stream.push([follower] if follower else [])
    return [at._replace(text="{"), digit, at._replace(text="}")]


def _continues(before: Equation, cells: list[list[Token]], kind: str) -> bool:
    tokens = [token for cell in cells for token in cell]
    text, earlier = text_of(tokens), text_of(before.tokens[-200:])
    if kind == "multline" or _is_open(before.tokens) or _ends_in_sign(before.tokens):
        return True
    if not (_has_relation(before.tokens) and _has_relation(tokens)) or _CONDITION.match(text):
        return True
    if re.match(_SPACE + _RELATION, text):
        return True
    if not re.match(_SPACE + _OPERATOR, text) or re.search(rf"[,.;]{_SPACE}$", earlier):
        return False
    if len(cells) == 1 or re.fullmatch(_SPACE, text_of(cells[0])):
        if re.match(r"(?:\s|\{\})*[-−]", text):
            raise InputError(f"{tokens[0].place}: it is unclear whether this row starts an equation or continues one")
        return True
    return False


def _cuts(tokens: list[Token]) -> list[int]:
    return [i for i, token in _outermost(tokens) if token.text in _SEPARATORS or _is_and(tokens, i)]


def _conditions_at(tokens: list[Token], is_claim: Callable[[str], bool]) -> int:
    """Return where the conditions after the last claim start, or the end."""
    words = (i for i, token in _outermost(tokens) if token.is_command and _CONDITION.match(text_of(tokens[i : i + 20])))
    found = len(tokens)
    for start, end in itertools.pairwise(sorted({*_cuts(tokens), *words, len(tokens)})):
        rest = tokens[start + (tokens[start].text in _SEPARATORS) : end]
        if _has_relation(tokens[:start]) and _is_condition(rest):
            found = len(tokens) if _has_relation(rest) and is_claim(text_of(rest)) else min(found, start)
    return found


def _continued(before: list[Token], row: list[Token], is_claim: Callable[[str], bool]) -> list[Token]:
    """Return an equation with its next row. That goes on with the chain, and not with the conditions after it."""
    marks = [[i for i, t in enumerate(own) if not re.fullmatch(rf"{_SPACE}|[{{}}]", t.text)] for own in (before, row)]
    if all(marks) and re.fullmatch(f"{_OPERATOR}|{_RELATION}", last := before[marks[0][-1]].text):
        repeated = last == row[marks[1][0]].text  # some styles repeat the sign at a break
        return before + [token for i, token in enumerate(row) if not repeated or i != marks[1][0]]
    if _is_open(before):
        return before + row
    if not re.match(rf"{_SPACE}(?:{_RELATION}|{_OPERATOR})", text_of(row)):
        is_spaced = any(token.text in _THIN for token in (*before[-2:], *row[:3]))
        space = [] if is_spaced else [row[0]._replace(text="\\;")]  # it shows that a new equation may start here
        return before + space + row
    start = _conditions_at(before, is_claim)
    chain = before[:start]
    while chain and chain[-1].text in (" ", *_SEPARATORS):
        chain = chain[:-1]
    return [*chain, *row, *[row[0]._replace(text="\\quad")] * (start < len(before)), *before[start:]]


def equations_of(display: Display, is_claim: Callable[[str], bool]) -> list[Equation]:
    """Return the claims of `display`. `is_claim` tells a relation about the model from a condition."""
    found: list[Equation] = []
    columns: dict[int, Equation] = {}
    width = 3 if display.kind.endswith("eqnarray") else 2
    pending: list[str] = []
    for row in _rows(display):
        cells = row.cells
        pending += row.labels
        for column in range(0, len(cells), width):
            own = cells[column : column + width]
            tokens = _side_by_side(own)
            if re.fullmatch(rf"{_SPACE}(?:\\right\s*\.)?[\s.,;]*", _REMARK.sub("", text_of(tokens))):
                continue
            at = next(token for token in tokens if token.text != " ")
            if (
                column in columns
                and _continues(columns[column], own, display.kind)
                and not (column and _CONDITION.match(text_of(tokens)))
            ):
                alone = _CONDITION.match(text_of(tokens)) and not _is_open(columns[column].tokens)
                for other in found[:-1] if alone else ():  # a row of conditions serves all that have none
                    if _conditions_at(other.tokens, is_claim) == len(other.tokens):
                        other.tokens += [at._replace(text="\\quad"), *tokens]
                columns[column].tokens = _continued(columns[column].tokens, [at._replace(text=" "), *tokens], is_claim)
            elif column and found and not is_claim(text_of(tokens)):
                found[-1].tokens += [at._replace(text="\\quad"), *tokens]
            else:
                found.append(Equation(at if found else display.at, tokens))
                columns[column] = found[-1]
            if column in columns:
                columns[column].labels += pending
                columns[column].asides += row.asides
                pending = []
    if not found:
        raise InputError(f"{display.at.place}: this display is empty")
    found[-1].labels += pending
    if display.kind in ("equation", "\\]", "$$", "multline", "dmath"):  # one number for all rows
        shared = [label for equation in found for label in equation.labels]
        found = [replace(equation, labels=shared) for equation in found]
    parts = _with_leading_conditions([part for equation in found for part in _apart(equation, is_claim)], is_claim)
    return _with_other_conditions(parts, is_claim)


def _side_by_side(cells: list[list[Token]]) -> list[Token]:
    """Join cells. Two that each hold a whole relation, as a claim and its range do, must not multiply."""
    tokens: list[Token] = []
    for cell in cells:
        is_whole = _has_relation(tokens) and not _is_open(tokens) and not _ends_in_sign(tokens)
        if is_whole and _has_relation(cell) and _is_condition(cell):
            tokens.append(cell[0]._replace(text="\\quad"))
        tokens += cell
    return tokens


def _with_leading_conditions(equations: list[Equation], is_claim: Callable[[str], bool]) -> list[Equation]:
    """Move a range that stands before its claims, as in "n >= 1: a = b", behind them."""
    claims: list[Equation] = []
    governed: Token | None = None  # where the claims start that `condition` serves
    condition: list[Token] = []
    for equation, following in itertools.zip_longest(equations, equations[1:]):
        if following and _LEADING.fullmatch(text_of(equation.tokens)) and is_claim(text_of(following.tokens)):
            condition = [token for token in equation.tokens if token.text not in ("\\forall", ":", "\\quad", "\\qquad")]
            governed = following.at
            following.labels = [*following.labels, *equation.labels]
        elif governed and equation.at is governed:
            lead = [governed._replace(text=text) for text in ("\\quad", "\\text", "{", *" for ", "}")]
            claims.append(replace(equation, tokens=[*equation.tokens, *lead, *condition]))
        else:
            claims.append(equation)
    return claims


def _with_other_conditions(equations: list[Equation], is_claim: Callable[[str], bool]) -> list[Equation]:
    """Note beside an equation without a range the nearest one before it and the display's last, which may serve it."""
    if len(equations) == 1:
        return equations
    ranges = [equation.tokens[_conditions_at(equation.tokens, is_claim) :] for equation in equations]
    earlier: list[Token] = []
    for equation, own in zip(equations, ranges, strict=True):
        for other in () if own else (earlier, ranges[-1]):
            if _letters(other) & _letters(equation.tokens):
                equation.asides = [*equation.asides, _LEAD.sub("", text_of(other))]
        earlier = own or earlier
    return equations


def _letters(tokens: list[Token]) -> set[str]:
    """Return the small letters of a formula, without those of its words."""
    symbols = re.sub(rf"{_WORDS}[^{{}}]*\}}|\\[A-Za-z]+", " ", text_of(tokens))
    return set(re.findall("[a-z]", symbols))


def _apart(equation: Equation, is_claim: Callable[[str], bool]) -> list[Equation]:
    """Split equations that stand side by side. Conditions at the end also serve those before that have none."""
    tokens = equation.tokens
    cuts = _cuts(tokens)
    parts = [[tokens[: cuts[0]] if cuts else tokens]]
    for start, end in itertools.pairwise([*cuts, len(tokens)]):
        piece = tokens[start:end]
        rest = piece[[t.text for t in piece].index("}") + 1 :] if _is_and(tokens, start) else piece[1:]
        piece = [piece[0]._replace(text=","), *rest] if _is_and(tokens, start) else piece
        earlier = [token for own in parts[-1] for token in own]
        governed = re.search(rf"(?:\\forall|{_WORDS}(?:for|if|when)[a-z ~]*\}})[\s,]*{_SPACE}$", text_of(earlier[-60:]))
        if _has_relation(earlier) and _has_relation(rest) and not governed and is_claim(text_of(rest)):
            parts.append([rest])
        elif len(parts[-1]) == 1 and not (_has_relation(earlier) and _is_condition(rest)):
            parts[-1][0] = earlier + piece
        else:
            parts[-1].append(piece)
    joined = ([token for own in (part if part[1:] else part + parts[-1][1:]) for token in own] for part in parts)
    return [replace(equation, tokens=own) for own in joined]


def _is_and(tokens: list[Token], index: int) -> bool:
    return tokens[index].is_command and bool(re.match(rf"{_WORDS}and[\s~]*\}}", text_of(tokens[index : index + 12])))


def _is_condition(tokens: list[Token]) -> bool:
    text = text_of(tokens)
    starts_anew = not re.match(rf"{_SPACE}(?:{_RELATION}|{_OPERATOR}|$)", text)
    return bool(_CONDITION.match(text)) or (starts_anew and bool(re.search(rf"{_RELATION}|\\in\b", text)))


def without_remarks(text: str) -> str:
    """Drop the justifications, such as "by (3)". Any other words stay, to be read or refused."""
    return _REMARK.sub("", text)
