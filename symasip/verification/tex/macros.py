"""An author's macros: reading their definitions, and expanding them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError
from symasip.verification.tex.stream import Stream, Token, braced, tokens_of, word_of

_COMMANDS = ("newcommand", "renewcommand", "providecommand", "DeclareRobustCommand")
_DOCUMENT_COMMANDS = tuple(f"{verb}DocumentCommand" for verb in ("New", "Renew", "Provide", "Declare"))
_OTHERS = ("DeclareMathOperator", "DeclarePairedDelimiter", "newenvironment", "renewenvironment", "let")
_UNREAD = ("DeclarePairedDelimiterX", "DeclarePairedDelimiterXPP", "newrobustcmd", "DeclareMathSymbol")
DEFINERS = frozenset(
    f"\\{w}" for w in (*_COMMANDS, *_DOCUMENT_COMMANDS, *_OTHERS, *_UNREAD, "def", "gdef", "edef", "xdef")
)
_FIXED = frozenset({"\\left", "\\right", "\\middle", "\\label", "\\begin", "\\end", "\\[", "\\]"})  # only restyled
_ARITY = {
    **dict.fromkeys(("\\frac", "\\dfrac", "\\tfrac", "\\binom", "\\dbinom", "\\tbinom"), 2),
    **dict.fromkeys(("\\sqrt", "\\hat", "\\bar", "\\tilde", "\\overline", "\\widehat", "\\widetilde"), 1),
}


@dataclass(frozen=True)
class Macro:
    """Each parameter is given by the tokens that end it, if any. One with a `default` is in square brackets."""

    body: tuple[Token, ...] = ()
    endings: tuple[tuple[str, ...], ...] = ()
    defaults: tuple[tuple[Token, ...] | None, ...] = ()
    prefix: tuple[str, ...] = ()
    sized: bool = False  # it may take a star or a size, which mean nothing
    doubt: str = ""  # why its definition is not known


Macros = Mapping[str, Macro]


def _made(text: str, at: Token) -> list[Token]:
    return list(tokens_of(text, at.file, at.line))


def _counted(stream: Stream, at: Token) -> Macro:
    count = word_of(stream.optional(at) or _made("0", at))
    if not re.fullmatch("[0-9]", count):
        raise InputError(f"{at.place}: the number of arguments of {at.text} must be a digit")
    default = stream.optional(at)
    return Macro((), ((),) * int(count), () if default is None else (tuple(default),))


def definitions(at: Token, stream: Stream, macros: Macros) -> dict[str, Macro]:
    """Read the definition that starts with `at`, and return what it defines."""
    kind = at.text[1:]
    stream.accept("*")
    name = word_of(stream.argument(at))
    if name == "\\csname":
        name = "\\" + word_of(stream.until(["\\endcsname"], at))
    unread = Macro(doubt=f"its definition at {at.place} is of a kind that cannot be read")
    if kind.endswith("environment"):
        macro = _counted(stream, at)
        opening, closing = (tuple(stream.argument(at)) for _ in range(2))
        return {f"begin {name}": replace(macro, body=opening), f"end {name}": Macro(closing)}
    if kind in _COMMANDS:
        macro = replace(_counted(stream, at), body=tuple(stream.argument(at)))
    elif kind in _DOCUMENT_COMMANDS:
        shape, body = word_of(stream.argument(at)).replace(" ", ""), tuple(stream.argument(at))
        kinds = list(re.finditer(r"m|O\{([^{}]*)\}", shape))
        defaults = tuple(None if part[1] is None else tuple(_made(part[1], at)) for part in kinds)
        macro = Macro(body, ((),) * len(kinds), defaults) if "".join(p[0] for p in kinds) == shape else unread
    elif kind == "DeclareMathOperator":
        macro = Macro((*_made(r"\operatorname{", at), *stream.argument(at), *_made("}", at)))
    elif kind == "DeclarePairedDelimiter":
        macro = Macro((*stream.argument(at), *_made("#1", at), *stream.argument(at)), ((),), sized=True)
    elif kind == "let":
        stream.accept("=")
        if not stream.peek():
            return {}
        meaning = next(stream)
        # A leading \0 keeps a command at its present meaning: no later macro has that name.
        fixed = meaning._replace(text=f"\0{meaning.text}") if meaning.is_command else meaning
        macro = macros.get(meaning.text) or Macro((fixed,))
    elif kind in _UNREAD:
        macro = unread
    else:
        macro = _plain(stream, at)
        if kind in ("edef", "xdef") and any(token.text in macros for token in macro.body):
            macro = unread
    return {} if name in _FIXED or (kind.lower().startswith("provide") and name in macros) else {name: macro}


def _plain(stream: Stream, at: Token) -> Macro:
    groups: list[list[str]] = [[]]
    for token in stream.until("{", at):
        if token.text[0] == "#":
            groups.append([])
        else:
            groups[-1].append(token.text)
    return Macro(tuple(stream.until("}", at)), tuple(map(tuple, groups[1:])), prefix=tuple(groups[0]))


def call(at: Token, macro: Macro, stream: Stream) -> list[Token]:
    """Read the arguments of `macro`, and return its body with them."""
    if macro.doubt:
        raise InputError(f"{at.place}: {at.text} is not known: {macro.doubt}")
    if macro.sized and not stream.accept("*"):
        stream.optional(at)
    if not all(text == " " or stream.accept(text) for text in macro.prefix):
        raise InputError(f"{at.place}: the use of {at.text} does not match its definition")
    arguments: dict[str, Sequence[Token]] = {}
    for i, ending in enumerate(macro.endings):
        if i < len(macro.defaults) and (default := macro.defaults[i]) is not None:
            arguments[f"#{i + 1}"] = default if (given := stream.optional(at)) is None else given
        else:
            arguments[f"#{i + 1}"] = stream.until(ending, at) if ending else stream.argument(at)
    if sum(len(arguments.get(token.text, "x")) for token in macro.body) > limits.MACRO_TOKENS:
        raise too_long(at)
    body: list[Token] = []
    for token in macro.body:
        text = token.text[1:] if token.text.startswith("##") else token.text
        body += arguments.get(token.text, [Token(text, at.file, at.line)])
    return body


def too_long(at: Token) -> LimitError:
    return LimitError(
        f"{at.place}: {at.text} expands to more than the limit of {limits.MACRO_TOKENS:,} tokens. Does it call itself?"
    )


def expanded(tokens: Sequence[Token], macros: Macros) -> list[Token]:
    """Return `tokens` in math mode, with no macro of the author's left."""
    stream, done, spent = Stream(tokens), [], 0
    for token in stream:
        if token.text in DEFINERS:
            macros = {**macros, **definitions(token, stream, macros)}
        elif token.text in macros:
            body = call(token, macros[token.text], stream)
            if (spent := spent + len(body) + 1) > limits.MACRO_TOKENS:
                raise too_long(token)
            stream.push(body)
        elif token.text == "\\ifmmode":
            body = stream.until(["\\fi"], token)
            stream.push(body[: next((i for i, t in enumerate(body) if t.text == "\\else"), None)])
        else:
            done.append(token := token._replace(text=token.text.lstrip("\0") or " "))
            if token.text in _ARITY and stream.peek() != "[":  # a macro that is an argument is one, whole
                arguments = [stream.argument(token) for _ in range(_ARITY[token.text])]
                stream.push([part for argument in arguments for part in braced(argument, token)])
    return done
