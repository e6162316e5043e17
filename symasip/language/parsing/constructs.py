"""The constructs that only LaTeX has: fractions, derivatives, big operators, limits, cases and matrices."""

from abc import ABC, abstractmethod

from symasip.language.parsing.lookahead import Lookahead
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.parsing.tokens import Token

_JUMPS = ("Abs", "floor", "ceiling", "Piecewise", "Indicator")  # |x|/x has a jump too
_UNCLEAR_FACTOR = "it is unclear whether this factor belongs to the product: use brackets, or put it in front"


def _shifted(node: Node, step: int) -> Node:
    one = node.beside("number", text="1")
    return node.beside("add", node, one if step > 0 else one.beside("neg", one)) if step else node


class TexConstructs(Lookahead, ABC):
    """The parser supplies the rules for what stands inside each construct."""

    _integrals = 0  # how many integrals wait for their differential
    _reaches: tuple[tuple[str, int], ...] = ()  # the variable of each sum, product or limit, and where its body ends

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

    def _body(self, *variables: Node) -> Node:
        """Read what a sum, a product or a limit applies to, which runs to the end of the term."""
        body = self.term()
        self._reaches += tuple((full_name(variable), self.position) for variable in variables)
        return body

    def _ending_here(self) -> set[str]:
        """Return the variables of the operators whose bodies have just ended."""
        return {name for name, end in self._reaches if end == self.position}

    def _fraction(self, token: Token) -> Node:
        if derivative := self._derivative(token):
            return derivative
        above, below = self._argument(), self._argument()
        return self.node("group", token, self.node("mul", token, above, below.beside("inverse", below)))

    def _derivative(self, token: Token) -> Node | None:
        r"""Read \frac{d}{dt} f, \frac{\partial^2 f}{\partial x \partial y} and their like."""
        marks = ("partial",) if "d" in self.vocabulary.symbols else ("partial", "d")
        length = sum(1 for _ in self.enclosed(1))
        below = [self.peek(length + i) for i in (3, 4)]
        if self.at("{") and self.peek(1).text == below[0].text == "d" and below[1].kind == "name" and "d" not in marks:
            raise self.error("this may be a derivative, but d is a parameter: write \\partial, or cancel the d", token)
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
            runs_on = self.at("+", "-") or (token.kind == "number" and len(token.text) > 1 and self.at("name"))
            if runs_on and self.touches():
                raise self.error("it is unclear where this limit ends: put it in braces", token)
            return self.node(token.kind, token, text=token.text)
        return self._argument()

    def _big_operator(self, token: Token) -> Node:
        divides = self.position > 1 and self.peek(-2).kind == "/"
        low, high = self._limits()
        if token.kind == "Int":
            return self._integral(token, low, high)
        low = low.args[0] if low and low.kind == "group" else low
        shape = (low.text if low and low.kind == "relation" else "", high is not None)
        if low and high and shape == ("=", True):
            span = (*low.args, high)
        elif low and shape == (">=", False):
            span = (*low.args, self.node("name", token, text="oo"))
        elif low and shape == (">", False):
            span = (low.args[0], _shifted(low.args[1], 1), self.node("name", token, text="oo"))
        elif low and shape in ((f"{first} {second}", False) for first in ("<", "<=") for second in ("<", "<=")):
            inwards = [1 if sign == "<" else 0 for sign in low.text.split()]
            span = (low.args[1], _shifted(low.args[0], inwards[0]), _shifted(low.args[2], -inwards[1]))
        elif low and shape == ("<= < <=", False):  # the pairs of 1 <= i < j <= n
            start, i, j, end = low.args
            kind = "sum" if token.kind == "Sum" else "prod"
            body = self._body(i, j)
            if token.kind == "Prod" and body.kind == "mul" and not any(body.args[-1].mentions(k.text) for k in (i, j)):
                raise body.args[-1].error(_UNCLEAR_FACTOR)
            inner = self.node("call", token, body, i, start, _shifted(j, -1), text=kind)
            return self.node("call", token, inner, j, start, end, text=kind)
        else:
            raise self.error("give the index and both limits, as in \\sum_{k=1}^{n}", token)
        body, index = self._body(span[0]), full_name(span[0])
        other = low.args[1] if shape[0] in (">=", ">") else None  # the k of n >= k
        if other and other.kind == "name" and body.mentions(full_name(other)) and not body.mentions(index):
            raise self.error("it is unclear which name is the index: write \\sum_{k=0}^{n}", token)
        last = body.args[-1] if body.kind == "mul" else body
        if divides and last.kind in ("times", "inverse") and not last.mentions(index):
            raise last.error("it is unclear whether this belongs to the denominator: use brackets")
        if token.kind == "Sum":
            return self.node("call", token, body, *span, text="sum")
        return self._product(token, body, span)

    def _product(self, token: Token, body: Node, span: tuple[Node, ...]) -> Node:
        """Return a product. Unlike in a sum, it matters whether a last factor without the index belongs to it."""
        factors = body.args if body.kind == "mul" else (body,)
        indexed = [i for i, factor in enumerate(factors) if factor.mentions(full_name(span[0]))]
        count = indexed[-1] + 1 if indexed else 1
        inside, rest = factors[:count], factors[count:]
        if rest and any(part.kind == "call" and part.text in ("sum", "prod") for part in rest[0].walk()):
            product = self.node("call", token, body.with_args(*inside), *span, text="prod")
            return self.node("mul", token, product, *rest)
        is_ratio = len(factors) == 2 and factors[0].kind in ("name", "number") and factors[1].kind == "inverse"
        if rest and not is_ratio:  # as in mu_k/lambda
            raise rest[0].error(_UNCLEAR_FACTOR)
        return self.node("call", token, body, *span, text="prod")

    def _integral(self, token: Token, low: Node | None, high: Node | None) -> Node:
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
        of_function = self.at("(", "[") and not leads and not body.mentions(full_name(variable))
        if of_function or self.at("^"):
            raise variable.error("the differential must be that of a variable, as in dx: write dF(x) through a density")
        if leads and self._at_factor():  # as physicists write it
            body = self._body(variable)
        return self.node("call", token, body, variable, low, high, text="integrate")

    def _limit(self, token: Token) -> Node:
        self.expect("_", "the limit's variable, as in \\lim_{t \\to \\infty}")
        self.expect("{")
        variable = self.plain_name()
        arrow = self.expect("to", "an arrow")
        from_below = arrow.text in ("uparrow", "nearrow")
        if from_below and self.peek().text == "0":
            raise self.error("a limit at 0 is taken from above; for one from below, change the variable's sign", arrow)
        ahead = [t.kind for _, t in self.enclosed()]
        for side in (["^", "{", "+", "}"], ["^", "{", "-", "}"], ["^", "+"], ["^", "-"], ["+"], ["-"]):
            if ahead[-len(side) :] == side and not (
                "-" in side and self.peek().text == "0"
            ):  # a limit is taken from inside the range, which is that side at an end
                from_below = "-" in side
                del self.tokens[self.position + len(ahead) - len(side) : self.position + len(ahead)]
                break
        point = self.sum()
        self.expect("}")
        body = self._body(variable)
        jumps = (part for part in body.walk() if part.kind == "call" and part.text in _JUMPS)
        if from_below and any(part.mentions(full_name(variable)) for part in jumps):
            raise self.error("this may jump, and a limit from below is not taken: write x = a - h, with h to 0", arrow)
        return self.node("call", token, body, variable, point, text="limit")

    def _listed_values(self, condition: Node) -> Node:
        r"""Read on after the "n = 1" of a case, if it starts a list such as n = 1, \dots, c."""
        if condition.kind != "relation" or condition.text != "=":
            return condition
        name, *values = condition.args
        while self.at(",") and self.peek(1).kind not in ("row", "end"):
            self.take()
            values.append(self.sum())
        return condition.beside("in", name, condition.beside("list", *values)) if values[1:] else condition

    def _environment(self, token: Token) -> Node:
        rows = []
        while not self.accept("end"):
            cells = [self.sum()]
            if token.text.endswith("cases"):
                while self.accept(",", "&", "gap", "if", "for"):
                    pass
                rest = self.accept("otherwise", "else")
                cells.append(self.node("name", rest, text="True") if rest else self._listed_values(self.event()))
                self.accept(",", ".", ";")
            while self.accept("&"):
                cells.append(self.sum())
            rows.append(self.node("list", token, *cells))
            if not self.at("end"):
                self.expect("row", "the end of the row")
        if token.text.endswith("cases"):
            return self.node("call", token, *rows, text="Piecewise")
        return self.node("call", token, self.node("list", token, *rows), text="Matrix")
