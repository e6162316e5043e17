"""A position in the tokens of a formula, with the look-ahead that the grammar needs."""

from collections.abc import Iterator
from contextlib import contextmanager

from symasip.language.names import Vocabulary
from symasip.language.parsing.confusions import check_tokens
from symasip.language.parsing.syntax import Node, pointing
from symasip.language.parsing.tokens import BRACKETS, Token, is_latex, tokenize
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError


class Cursor:
    def __init__(self, source: str, vocabulary: Vocabulary, start: int = 0) -> None:
        self.source, self.vocabulary = source, vocabulary
        self.latex = is_latex(source)
        self.tokens = tokenize(source, vocabulary, start)
        check_tokens(source, self.tokens, vocabulary)
        self.position = 0
        self._depth = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def at(self, *kinds: str) -> bool:
        return self.peek().kind in kinds

    def take(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.at(*kinds) else None

    def expect(self, kind: str, what: str = "") -> Token:
        if not self.at(kind):
            raise self.unexpected(what or f"'{kind}'")
        return self.take()

    def node(self, kind: str, token: Token, *args: Node, text: str = "") -> Node:
        return Node(kind, args, text, self.source, token.start)

    def error(self, problem: str, token: Token | None = None) -> InputError:
        return InputError(pointing(self.source, (token or self.peek()).start, problem))

    def unexpected(self, wanted: str) -> InputError:
        token = self.peek()
        found = "end of the formula" if token.kind == "eof" else f"'{token.text}'"
        return self.error(f"unexpected {found}; expected {wanted}")

    def touches(self) -> bool:
        """Tell whether the next token follows a letter or a digit with no space between."""
        return self.source[: self.peek().start][-1:].isalnum()

    def enclosed(self, ahead: int = 0) -> Iterator[tuple[int, Token]]:
        """Yield the tokens from `ahead` on until their bracket closes, each with its depth."""
        depth = 0
        for index in range(self.position + ahead, len(self.tokens) - 1):
            token = self.tokens[index]
            if token.kind in BRACKETS.values():
                depth -= 1
            if depth < 0:
                return
            yield depth, token
            if token.kind in BRACKETS:
                depth += 1

    @contextmanager
    def deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise LimitError(f"the formula is nested deeper than the limit of {limits.NESTING}")
        yield
        self._depth -= 1
