"""The constructs that only LaTeX has: fractions, derivatives, big operators, limits, cases and matrices."""

from abc import ABC, abstractmethod

from symasip.language.cursor import Cursor
from symasip.language.syntax import Node, full_name
from symasip.language.tokens import Token


def _shifted(node: Node, step: int) -> Node:
    one = node.beside("number", text="1")
    return node.beside("add", node, one if step > 0 else one.beside("neg", one)) if step else node


class TexConstructs(Cursor, ABC):
    """The parser supplies the rules for what stands inside each construct."""

    _integrals = 0  # how many integrals wait for their differential

    @abstractmethod
    def event(self) -> Node: ...

    @abstractmethod
    def sum(self) -> Node: ...

    @abstractmethod
    def term(self) -> Node: ...

    @abstractmethod
    def plain_name(self) -> Node: ...

    @abstractmethod
    def _argument(self) -> Node: ...

    @abstractmethod
    def _bracket(self) -> Node: ...

    @abstractmethod
    def _exponent(self, takes_subscript: bool) -> Node: ...

    @abstractmethod
    def _at_factor(self) -> bool: ...

    @abstractmethod
    def _at_differential(self) -> bool: ...

    def _fraction(self, token: Token) -> Node:
        if derivative := self._derivative(token):
            return derivative
        above, below = self._argument(), self._argument()
        return self.node("group", token, self.node("mul", token, above, below.beside("inverse", below)))

    def _derivative(self, token: Token) -> Node | None:
        r"""Read \frac{d}{dt} f, \frac{\partial^2 f}{\partial x \partial y} and their like."""
        marks = ("partial",) if "d" in self.vocabulary.symbols else ("partial", "d")
        length = sum(1 for _ in self.enclosed(1))
        if not self.at("{") or self.peek(1).text not in marks or self.peek(length + 3).text not in marks:
            return None
        self.position += 2
        order = self._exponent(takes_subscript=False) if self.accept("^") else self.node("number", token, text="1")
        body = None if self.at("}") else self.term()
        self.expect("}")
        self.expect("{")
        variables = []
        while self.peek().text in marks:
            self.take()
            variable = self.plain_name()
            times = self._exponent(False) if self.accept("^") else self.node("number", token, text="1")
            variables.append((variable, times))
        self.expect("}")
        orders = [times.text for _, times in variables]
        if orders != [order.text] and str(sum(int(o) for o in orders if o.isdigit())) != order.text:
            raise self.error("the orders above and below this derivative differ", token)
        body = body or self.term()
        if body.kind == "call" and body.text == "limit" and body.args[1] in (variable for variable, _ in variables):
            raise self.error("put the derivative inside what is evaluated at the point", token)
        for variable, times in variables:
            body = self.node("call", token, body, variable, times, text="diff")
        return body

    def _limits(self) -> tuple[Node | None, Node | None]:
        found: dict[str, Node] = {}
        while (token := self.peek()).kind in ("_", "^") and token.kind not in found:
            self.take()
            found[token.kind] = self._bracket() if self.at("(") else self._limit_argument()
        return found.get("_"), found.get("^")

    def _limit_argument(self) -> Node:
        if self.at("name", "number"):
            token = self.take()
            return self.node(token.kind, token, text=token.text)
        return self._argument()

    def _big_operator(self, token: Token) -> Node:
        low, high = self._limits()
        if token.kind == "Int":
            if low is None or high is None:
                raise self.error("an integral needs both limits", token)
            self._integrals += 1
            leads = self._at_differential()
            body = self.node("number", token, text="1") if leads else self.sum()
            self._integrals -= 1
            if not self._at_differential():
                raise self.unexpected("the differential that ends the integral, such as dx")
            self.take()
            variable = self.plain_name()
            body = self.term() if leads and self._at_factor() else body  # as physicists write it
            return self.node("call", token, body, variable, low, high, text="integrate")
        low = low.args[0] if low and low.kind == "group" else low
        shape = (low.text if low and low.kind == "relation" else "", high is not None)
        if low and high and shape == ("=", True):
            span = (*low.args, high)
        elif low and shape == (">=", False):
            span = (*low.args, self.node("name", token, text="oo"))
        elif low and shape == (">", False):
            span = (low.args[0], _shifted(low.args[1], 1), self.node("name", token, text="oo"))
        elif low and shape in ((f"{first} {second}", False) for first in ("<", "<=") for second in ("<", "<=")):
            first, second = (sign == "<" for sign in low.text.split())
            span = (low.args[1], _shifted(low.args[0], first), _shifted(low.args[2], -second))
        elif low and shape == ("<= < <=", False):  # the pairs of 1 <= i < j <= n
            start, i, j, end = low.args
            kind = "sum" if token.kind == "Sum" else "prod"
            inner = self.node("call", token, self.term(), i, start, _shifted(j, -1), text=kind)
            return self.node("call", token, inner, j, start, end, text=kind)
        else:
            raise self.error("give the index and both limits, as in \\sum_{k=1}^{n}", token)
        body = self.term()
        if token.kind == "Sum":
            return self.node("call", token, body, *span, text="sum")
        factors = list(body.args if body.kind == "mul" else [body])
        last = max((i for i, f in enumerate(factors) if f.mentions(full_name(span[0]))), default=len(factors))
        outside = factors[last + 1 :]
        big = any(part.kind == "call" and part.text in ("sum", "prod") for f in outside[:1] for part in f.walk())
        if outside and (big or outside[0].kind != "inverse"):
            if not big:
                raise outside[0].error("it is unclear whether this factor belongs to the product: use brackets")
            product = self.node("call", token, body.with_args(*factors[: last + 1]), *span, text="prod")
            return self.node("mul", token, product, *outside)
        return self.node("call", token, body, *span, text="prod")

    def _limit(self, token: Token) -> Node:
        self.expect("_", "the limit's variable, as in \\lim_{t \\to \\infty}")
        self.expect("{")
        variable = self.plain_name()
        self.expect("to", "an arrow")
        ahead = [t.kind for _, t in self.enclosed()]
        for side in (["^", "{", "+", "}"], ["^", "{", "-", "}"], ["^", "+"], ["^", "-"], ["+"], ["-"]):
            if ahead[-len(side) :] == side and not (
                "-" in side and self.peek().text == "0"
            ):  # a limit is taken from inside the range, which is that side at an end
                del self.tokens[self.position + len(ahead) - len(side) : self.position + len(ahead)]
                break
        point = self.sum()
        self.expect("}")
        return self.node("call", token, self.term(), variable, point, text="limit")

    def _environment(self, token: Token) -> Node:
        rows = []
        while not self.accept("end"):
            cells = [self.sum()]
            if token.text.endswith("cases"):
                while self.accept(",", "&", "gap", "if", "for"):
                    pass
                rest = self.accept("otherwise", "else")
                cells.append(self.node("name", rest, text="True") if rest else self.event())
                self.accept(",", ".", ";")
            while self.accept("&"):
                cells.append(self.sum())
            rows.append(self.node("list", token, *cells))
            if not self.at("end"):
                self.expect("row", "the end of the row")
        if token.text.endswith("cases"):
            return self.node("call", token, *rows, text="Piecewise")
        return self.node("call", token, self.node("list", token, *rows), text="Matrix")
