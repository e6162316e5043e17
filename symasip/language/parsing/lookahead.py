"""Looking ahead in the tokens, to tell a construct from one that looks like it, or to refuse what may be either."""

from symasip.language.names import MOMENTS
from symasip.language.parsing.cursor import Cursor
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.parsing.tokens import BRACKETS, Token

RELATIONS = ("=", "!=", "<", "<=", ">", ">=", "approx")
OPENERS = ("(", "[", "{", "\\{")
BIG = ("Sum", "Prod", "Int", "Lim")
STARTS = ("number", "name", "frac", "binom", "root", "dots", *BIG, *BRACKETS)
_EXTREMA = ("Min", "Max", "sup", "oo")  # the scanner takes inf for oo
_TIMES = ("t", "s", "u", "v", "h", "x", "tau")
BARE = frozenset({"E", "Var", "log", "exp", "sin", "cos"})  # may take an argument without brackets


class Lookahead(Cursor):
    def _is_unknown(self, word: str) -> bool:
        """Tell whether `word` is no name of the model or the notation, and cannot become a parameter."""
        return not self.vocabulary.declares and not self.vocabulary.defines(word)

    def _is_variable(self, word: str) -> bool:
        return word in self.vocabulary.variables

    def _check_juxtaposed(self, before: Node) -> None:
        """Refuse a factor that may be something else: the rest of an exponent, or the number of an equation."""
        is_last = [self.peek(i).kind for i in range(4)] == ["(", "number", ")", "eof"] and self.peek(1).text.isdigit()
        is_first = self.position == 3 and self.tokens[0].kind == "(" and self.tokens[1].text.isdigit()
        if (is_last or is_first) and self.source[self.peek().start - 1] in " ~,;":
            raise self.error("this may be a factor or the number of the equation: write '*', or leave it out")
        if before.kind == "group" and self.source[before.start] == "[" and before.args[0].kind == "power":
            base = before.args[0].args[0]
            if base.kind == "name" and base.text != "e" and self._is_unknown(base.text):
                raise before.error("this may be a factor or a coefficient: write '*' after it, or use diff(...)")
        if before.kind == "name" and before.text in ("Sigma", "Pi") and before.args and self._is_unknown(before.text):
            raise before.error("for a sum or a product, give the index and both limits, as in \\sum_{k=1}^{n}")

    def _is_numeric_fraction(self) -> bool:
        kinds = [self.peek(i).kind for i in range(1, 7)]
        return kinds[0] == "number" or kinds == ["{", "number", "}"] * 2

    def _at_unseen_braces(self) -> bool:
        if not self.at("{"):
            return False
        kinds = {token.kind for depth, token in self.enclosed(1) if not depth}
        return bool(kinds & {"+", "-", *RELATIONS}) and not kinds & {"over", "choose", ","}

    def _at_positive_part(self) -> bool:
        if self.at("+"):
            return self.peek(1).kind not in STARTS or (self.latex and self.peek(1).kind != "number")
        return [self.peek(i).kind for i in range(3)] == ["{", "+", "}"]

    def _may_take_power(self, call: Node) -> bool:
        r"""Tell whether a power after `call` may belong to its argument, as in \mathbb{E}(a - b)^2 and \log{x}^2."""
        closer, inside = self.peek(-2).kind, call.args[0]
        if call.text in BARE and closer == "}":  # braces print nothing, unless they hold the argument of a macro
            return not self.source.startswith(("\\E", "\\Var"), call.start)
        if call.text != "E" or inside.kind != "add":
            return False
        centred = any(part.kind == "call" and part.text == "E" for part in inside.walk())
        return centred or (self.latex and closer == ")")

    def _at_label(self, base: Node) -> bool:
        """Tell whether the superscript ahead may be a label, as in x^{(2)}, x^{[2]} and p_j^{(n+1)}."""
        if not self.at("{") or self.peek(1).kind not in ("(", "["):
            return False
        length = sum(1 for _ in self.enclosed(2))
        if self.peek(length + 3).kind != "}" or (base.text == "e" and not base.args):
            return False
        known = self.vocabulary
        indexed = bool(base.args) or self.peek(length + 4).kind == "_"
        is_number = full_name(base) in known.symbols or not (indexed or self._is_variable(base.text))
        return length == 1 or not is_number

    def _has_limits(self) -> bool:
        r"""Tell whether the name ahead has limits, as \Pi_{k=1}^n, and so is an operator."""
        skip = 3 if self.peek(1).kind == "^" else 1
        if self.peek(1).kind == "^" and self.peek(2).kind == "{":
            skip += sum(1 for _ in self.enclosed(3)) + 1
        scripted = self.peek(skip).kind == "_" and self.peek(skip + 1).kind in ("{", "(")
        return scripted and any(token.kind in RELATIONS for _, token in self.enclosed(skip + 2))

    def _is_stacked(self, quotient: Node) -> bool:
        return self.source.startswith("\\over", quotient.start)

    def _check_subscripted(self, name: Node) -> None:
        r"""Refuse an operator that would pass for a name with a subscript, such as \max_k."""
        known = self.vocabulary
        is_operator = self.source[name.start] == "\\" or self._is_unknown(name.text)
        if name.text in _EXTREMA and is_operator and full_name(name) not in known.symbols | known.functions:
            raise name.error("an extremum over an index cannot be read: list the values, as in Max(x_1, ..., x_n)")
        if name.text in ("sum", "prod", "lim") and is_operator:
            raise name.error("give the variable and its limits, as in \\sum_{k=1}^{n} or \\lim_{t \\to 0}")
        inside = self.enclosed(1) if self.at(*OPENERS) and name.text in MOMENTS and self._is_unknown(name.text) else ()
        if any(token.kind == "name" and self._is_variable(token.text) for _, token in inside):
            raise name.error(f"a subscript on {name.text} cannot be read: give the start in the model")
        if any(part.kind in ("relation", "in") for part in name.args[0].walk()):
            raise name.error(f"{name.text} is no known operator, so its subscript cannot be a relation")

    def _is_lone_argument(self, inside: list[Token]) -> bool:
        """Tell whether the bracket ahead holds one name or number, which as a factor would need no bracket."""
        kinds = [token.kind for token in inside]
        if kinds not in (["name"], ["number"], ["name", "_", "name"], ["name", "_", "number"]):
            return False
        follower = self.peek(len(inside) + 2).kind
        is_constant = kinds == ["number"] or self.vocabulary.defines(inside[0].text)
        return not (follower == "!" or (follower == "^" and is_constant))

    def _before_event(self) -> bool:
        skip = 1 if self.at("_") else 0
        inside = self.enclosed(1 + skip) if self.peek(skip).kind in OPENERS else ()
        return any(token.kind in RELATIONS and depth <= skip for depth, token in inside)

    def _is_complement(self, inside: list[Token]) -> bool:
        """Tell whether the bracket after a variable is like (1 - rho), which is sooner a factor than a time."""
        subtracts = [token.text for token in inside[:2]] == ["1", "-"]
        return subtracts and any(token.kind == "name" and token.text not in _TIMES for token in inside)
