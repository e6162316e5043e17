"""From a display to its claims: a chain may run over several rows, and a row may hold several equations."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from symasip.runtime.errors import InputError
from symasip.verification.tex.rows import RELATION, SPACE, THIN, has_relation, is_open, outermost, rows_of
from symasip.verification.tex.scanning import Display
from symasip.verification.tex.stream import Stream, Token, text_of, word_of

_OPERATOR = r"(?:[-+−*/×·]|\\(?:cdot|times)(?![A-Za-z]))"
_WORDS = r"\\(?:text\w*|mbox|hbox|mathrm)\s*\{[\s~]*"
_CONDITION = re.compile(rf"{SPACE}(?:\\forall|{_WORDS}\(?(?:for|if|when|where|with|as|provided)\b)")
_LEAD = re.compile(rf"^[,;]?{SPACE}(?:(?:\\forall|{_WORDS}(?:for(?: all)?|if|when|where|with)[\s~]*\}}){SPACE})?")
_REMARK = re.compile(
    rf"{_WORDS}\(?(?i:by|from|using|see|cf)\b(?:[^{{}}=<>$]|\{{[^{{}}]*\}})*\}}(?:{SPACE}\(?\\(?:eq)?ref\{{[^{{}}]*\}}\)?)?"
)
_LEADING = re.compile(  # a range such as "n = 0", "0 < n < K:" or "for all n >= 1,"
    rf"{SPACE}(?:\\forall\s*)?(?:[0-9]+\s*{RELATION}\s*)?[a-z]\s*(?:=\s*[0-9]+|(?!=){RELATION}[-+\w\s]+)[,:]?{SPACE}"
)
_TAIL = 200  # tokens at the end of an equation, which show how it ends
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


def labels_in(tokens: list[Token]) -> list[str]:
    stream = Stream(tokens)
    return [word_of(stream.argument(token)) for token in stream if token.text == "\\label"]


def _ends_in_sign(tokens: list[Token]) -> bool:
    return bool(re.search(rf"(?:{_OPERATOR}|{RELATION}){SPACE}$", text_of(tokens[-_TAIL:])))


def _continues(before: Equation, cells: list[list[Token]], kind: str) -> bool:
    tokens = [token for cell in cells for token in cell]
    text, earlier = text_of(tokens), text_of(before.tokens[-_TAIL:])
    if kind == "multline" or is_open(before.tokens) or _ends_in_sign(before.tokens):
        return True
    if not (has_relation(before.tokens) and has_relation(tokens)) or _CONDITION.match(text):
        return True
    if re.match(SPACE + RELATION, text):
        return True
    if not re.match(SPACE + _OPERATOR, text) or re.search(rf"[,.;]{SPACE}$", earlier):
        return False
    if len(cells) == 1 or re.fullmatch(SPACE, text_of(cells[0])):
        if re.match(r"(?:\s|\{\})*[-−]", text):
            raise InputError(f"{tokens[0].place}: it is unclear whether this row starts an equation or continues one")
        return True
    return False


def _cuts(tokens: list[Token]) -> list[int]:
    return [i for i, token in outermost(tokens) if token.text in _SEPARATORS or _is_and(tokens, i)]


def _conditions_at(tokens: list[Token], is_claim: Callable[[str], bool]) -> int:
    """Return where the conditions after the last claim start, or the end."""
    words = (i for i, token in outermost(tokens) if token.is_command and _CONDITION.match(text_of(tokens[i : i + 20])))
    found = len(tokens)
    for start, end in itertools.pairwise(sorted({*_cuts(tokens), *words, len(tokens)})):
        rest = tokens[start + 1 : end] if tokens[start].text in _SEPARATORS else tokens[start:end]
        if has_relation(tokens[:start]) and _is_condition(rest):
            found = len(tokens) if has_relation(rest) and is_claim(text_of(rest)) else min(found, start)
    return found


def _continued(before: list[Token], row: list[Token], is_claim: Callable[[str], bool]) -> list[Token]:
    """Return an equation with its next row. That goes on with the chain, and not with the conditions after it."""
    marks = [[i for i, t in enumerate(own) if not re.fullmatch(rf"{SPACE}|[{{}}]", t.text)] for own in (before, row)]
    if all(marks) and re.fullmatch(f"{_OPERATOR}|{RELATION}", last := before[marks[0][-1]].text):
        repeated = last == row[marks[1][0]].text  # some styles repeat the sign at a break
        return before + [token for i, token in enumerate(row) if not repeated or i != marks[1][0]]
    if is_open(before):
        return before + row
    if not re.match(rf"{SPACE}(?:{RELATION}|{_OPERATOR})", text_of(row)):
        is_spaced = any(token.text in THIN for token in (*before[-2:], *row[:3]))
        space = [] if is_spaced else [row[0]._replace(text="\\;")]  # it shows that a new equation may start here
        return before + space + row
    start = _conditions_at(before, is_claim)
    chain = before[:start]
    while chain and chain[-1].text in (" ", *_SEPARATORS):
        chain = chain[:-1]
    if start == len(before):
        return [*chain, *row]
    return [*chain, *row, row[0]._replace(text="\\quad"), *before[start:]]


def equations_of(display: Display, is_claim: Callable[[str], bool]) -> list[Equation]:
    """Return the claims of `display`. `is_claim` tells a relation about the model from a condition."""
    found: list[Equation] = []
    columns: dict[int, Equation] = {}
    width = 3 if display.kind.endswith("eqnarray") else 2
    pending: list[str] = []
    for row in rows_of(display):
        cells = row.cells
        pending += row.labels
        for column in range(0, len(cells), width):
            own = cells[column : column + width]
            tokens = _side_by_side(own)
            if re.fullmatch(rf"{SPACE}(?:\\right\s*\.)?[\s.,;]*", _REMARK.sub("", text_of(tokens))):
                continue
            at = next(token for token in tokens if token.text != " ")
            if (
                column in columns
                and _continues(columns[column], own, display.kind)
                and not (column and _CONDITION.match(text_of(tokens)))
            ):
                if _CONDITION.match(text_of(tokens)) and not is_open(columns[column].tokens):
                    _share_conditions([at._replace(text="\\quad"), *tokens], found[:-1], is_claim)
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


def _share_conditions(conditions: list[Token], equations: list[Equation], is_claim: Callable[[str], bool]) -> None:
    """Let a row of conditions serve all earlier equations that have none."""
    for equation in equations:
        if _conditions_at(equation.tokens, is_claim) == len(equation.tokens):
            equation.tokens += conditions


def _side_by_side(cells: list[list[Token]]) -> list[Token]:
    """Join cells. Two that each hold a whole relation, as a claim and its range do, must not multiply."""
    tokens: list[Token] = []
    for cell in cells:
        is_whole = has_relation(tokens) and not is_open(tokens) and not _ends_in_sign(tokens)
        if is_whole and has_relation(cell) and _is_condition(cell):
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
        if own:
            earlier = own
            continue
        for other in (earlier, ranges[-1]):
            if _letters(other) & _letters(equation.tokens):
                equation.asides = [*equation.asides, _LEAD.sub("", text_of(other))]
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
        if _is_and(tokens, start):  # which is read as a comma
            rest = piece[[token.text for token in piece].index("}") + 1 :]
            piece = [piece[0]._replace(text=","), *rest]
        else:
            rest = piece[1:]
        earlier = [token for own in parts[-1] for token in own]
        governed = re.search(rf"(?:\\forall|{_WORDS}(?:for|if|when)[a-z ~]*\}})[\s,]*{SPACE}$", text_of(earlier[-60:]))
        if has_relation(earlier) and has_relation(rest) and not governed and is_claim(text_of(rest)):
            parts.append([rest])
        elif len(parts[-1]) == 1 and not (has_relation(earlier) and _is_condition(rest)):
            parts[-1][0] = earlier + piece
        else:
            parts[-1].append(piece)
    joined = ([token for own in (part if part[1:] else part + parts[-1][1:]) for token in own] for part in parts)
    return [replace(equation, tokens=own) for own in joined]


def _is_and(tokens: list[Token], index: int) -> bool:
    return tokens[index].is_command and bool(re.match(rf"{_WORDS}and[\s~]*\}}", text_of(tokens[index : index + 12])))


def _is_condition(tokens: list[Token]) -> bool:
    text = text_of(tokens)
    starts_anew = not re.match(rf"{SPACE}(?:{RELATION}|{_OPERATOR}|$)", text)
    return bool(_CONDITION.match(text)) or (starts_anew and bool(re.search(rf"{RELATION}|\\in\b", text)))


def without_remarks(text: str) -> str:
    """Drop the justifications, such as "by (3)". Any other words stay, to be read or refused."""
    return _REMARK.sub("", text)
