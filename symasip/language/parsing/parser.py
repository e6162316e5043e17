r"""The grammar of formulas: one for plain text and LaTeX, which reads all of its input or refuses.

    event    = relation {("and" | "or") relation}
    relation = sum {("=" | "<" | ...) sum}
    sum      = term {("+" | "-") term}
    term     = factor {["*" | "/"] factor}
    factor   = ["-"] atom {"^" script | "!"}
    atom     = number | name ["_" script] [arguments] | bracket | "|" sum "|" | \frac, \sum, \int, ...

The parser descends recursively because the grammar depends on the model: only a known function
is called, and any other name before a bracket multiplies it.
"""

import re

from symasip.language.names import FUNCTIONS, GREEK_NAMES, MOMENTS, UNSPECIFIED, Vocabulary, stem
from symasip.language.parsing.constructs import TexConstructs
from symasip.language.parsing.lookahead import BARE, BIG, OPENERS, RELATIONS, STARTS
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.parsing.tokens import BRACKETS, Token
from symasip.runtime.errors import suggestion

_LOOKALIKES = {"Sigma": "Sum", "sum": "Sum", "Pi": "Prod", "prod": "Prod"}  # operators, where they have limits


class Parser(TexConstructs):
    def __init__(self, source: str, vocabulary: Vocabulary, start: int = 0) -> None:
        super().__init__(source, vocabulary, start)
        self._bar = "opens"  # what a bar after an operand does: "opens", "closes" or "conditions"

    def finish(self) -> None:
        if self.at(",") and self.peek(1).kind == self.peek(-1).kind == "number":
            raise self.error("unexpected ','; write decimals with a point")
        self.expect("eof", "an operator or the end of the formula")

    def event(self) -> Node:
        return self._joined("or")

    def _joined(self, word: str) -> Node:
        parts: list[Node] = []
        while not parts or self.accept(word, {"and": "wedge", "or": "vee"}[word]):
            parts.append(self._joined("and") if word == "or" else self._negation())
        return parts[0] if len(parts) == 1 else parts[0].beside(word, *parts)

    def _negation(self) -> Node:
        if token := self.accept("not"):
            with self.deeper():
                return self.node("not", token, self._negation())
        return self.relation()

    def relation(self) -> Node:
        sides, relations = [self.sum()], []
        if token := self.accept("wedge", "vee"):  # between numbers, and not between events
            if sides[0].kind in ("group", "list") and sides[0].args[0].kind in ("relation", "and", "or"):
                self.position -= 1
            elif sides[0].kind == "add" or (other := self.sum()).kind == "add":
                raise self.error("put the sums beside this sign in brackets", token)
            else:
                sides = [self.node("call", token, sides[0], other, text="Min" if token.kind == "wedge" else "Max")]
        if token := self.accept("in"):
            if self.at("[") and not any(t.kind == "," for _, t in self.enclosed(1)):  # [n] is 1, ..., n
                items = (self.node("number", token, text="1"), self.node("dots", token), *self._items())
                return self.node("in", token, sides[0], self.node("list", token, *items))
            known = self.accept("numbers")
            return self.node(
                "in", token, sides[0], self.node("numbers", known, text=known.text) if known else self.atom()
            )
        while token := self.accept(*RELATIONS):
            relations.append(token.kind)
            sides.append(self.sum())
        return sides[0].beside("relation", *sides, text=" ".join(relations)) if relations else sides[0]

    def sum(self) -> Node:
        terms = [self.term()]
        ended = self._ending_here()
        while token := self.accept("+", "-", "at"):
            if token.kind == "at":
                terms[-1] = self._evaluated(terms[-1], token, terms[:-1])
            else:
                term = self.term()
                if name := min(filter(term.mentions, ended), default=None):
                    raise term.error(f"it is unclear whether the operator in {name} reaches this term: use brackets")
                ended |= self._ending_here()
                terms.append(self.node("neg", token, term) if token.kind == "-" else term)
        return terms[0] if len(terms) == 1 else terms[0].beside("add", *terms)

    def _evaluated(self, body: Node, bar: Token, beside: list[Node]) -> Node:
        """Read the point in f|_{z = 1}. The value there is taken as the limit."""
        self.expect("_")
        points = self._items()
        if self.at("^"):
            raise self.error("write the difference of the values at the two points")
        for point in points:
            *names, value = point.args if point.kind == "relation" and set(point.text) <= {*"= "} else (point,)
            if not names or any(name.kind != "name" for name in names):
                raise point.error("write the point as z = 1")
            for name in names:
                if any(term.mentions(full_name(name)) for term in beside):
                    raise self.error("it is unclear which terms are evaluated at this point: use brackets", bar)
                body = self.node("call", bar, body, name, value, text="limit")
        return body

    def term(self) -> Node:
        factors = [self.factor()]
        divided = False
        while True:
            if token := self.accept("*", "/"):
                if token.kind == "/" and self._at_unseen_braces():
                    raise self.error("these braces print nothing: use brackets")
                divided, factor = token.kind == "/", self.factor()
                factors.append(self.node("inverse" if divided else "times", token, factor))
            elif self._at_factor():
                if divided:
                    raise self.error("a product after '/' is ambiguous: put the denominator in brackets, or write '*'")
                if self.at("number") and self.peek(-1).kind == "number" and factors[-1].kind == "number":
                    raise self.unexpected("an operator between the two numbers")
                if self.at("number") and self.peek(1).kind not in ("^", "_", "!", "\\{"):
                    raise self.unexpected("an operator before the number")
                if factors[-1].kind == "number" and self.at("frac") and self._is_numeric_fraction():
                    raise self.error("this may be a mixed number or a product: write '+' or '*'")
                self._check_juxtaposed(factors[-1])
                factors.append(self.factor())
            else:
                return factors[0] if len(factors) == 1 else factors[0].beside("mul", *factors)

    def _drop_unseen_braces(self) -> None:
        """Braces around a sum print nothing, so they are no brackets unless they hold an argument."""
        if self._at_unseen_braces():
            inside = list(self.enclosed(1))
            if self.peek(len(inside) + 2).kind in ("^", "_", "!"):
                raise self.error("these braces print nothing: use brackets")
            del self.tokens[self.position + len(inside) + 1], self.tokens[self.position]
            self._drop_unseen_braces()

    def _at_factor(self) -> bool:
        self._drop_unseen_braces()
        if self.at("|"):
            if self._bar == "conditions":
                return sum(depth == 0 and token.kind == "|" for depth, token in self.enclosed()) % 2 == 0
            return self._bar == "opens"
        return self.at(*STARTS) and not (self._integrals and self._at_differential())

    def _at_differential(self) -> bool:
        return self.peek().text == "d" and self.peek(1).kind == "name" and "d" not in self.vocabulary.symbols

    def factor(self) -> Node:
        with self.deeper():
            if not self.position or self.peek(-1).kind in (*"+-*/", *RELATIONS):
                self._drop_unseen_braces()
            if token := self.accept("-", "+"):
                factor = self.factor()
                return self.node("neg", token, factor) if token.kind == "-" else factor
            return self._scripted(self.atom())

    def _scripted(self, base: Node) -> Node:
        while token := self.accept("^", "!", "evaluated"):
            if token.kind == "evaluated":
                base = self._evaluated(base, token, [])
                continue
            if token.kind == "!":
                if self.at("!"):
                    raise self.error("a double factorial cannot be read; write it as a product")
                base = self.node("call", token, base, text="factorial")
                continue
            if self._at_positive_part():
                if base.kind == "call" and base.text in ("E", "Var"):
                    raise self.error(
                        "it is unclear whether ^+ is inside the mean: write E[(...)^+] or (E[...])^+", token
                    )
                self.position += 3 if self.at("{") else 1
                base = self.node("call", token, base, self.node("number", token, text="0"), text="Max")
            else:
                base = self._power(base, token)
        return base

    def _power(self, base: Node, sign: Token) -> Node:
        if base.kind == "call" and self._may_take_power(base):
            raise self.error(
                f"it is unclear whether the power is inside {'the mean' if base.text == 'E' else base.text}: "
                f"write {base.text}[(...)^2] or ({base.text}[...])^2",
                sign,
            )
        if base.kind == "name" and self._at_label(base):
            raise self.error("a superscript in brackets may be a label or a derivative, and not a power")
        first, free = self.peek(), base.kind == "name" and not base.args
        exponent = self._exponent(takes_subscript=not (free and self.latex))
        if free and self.at("_"):
            base = base.with_args(self._subscript(base.text))
        is_e = free and base.text == "e"
        signed = first.kind in ("-", "+") and (is_e or not any(part.kind == "number" for part in exponent.walk()))
        runs_on = is_e and not self.latex and first.kind == "number" and self.touches()
        if (signed or runs_on) and self.at(*STARTS) and not (self._integrals and self._at_differential()):
            raise self.error("it is unclear where the exponent ends: put it in braces or brackets", first)
        if free and base.text in UNSPECIFIED and self.at("(") and self._is_unknown(base.text):
            raise base.error(f"write the power of a function after its argument, as in {base.text}(x)^2")
        return base.beside("power", base, exponent)

    def _exponent(self, takes_subscript: bool) -> Node:
        with self.deeper():
            if token := self.accept("-", "+"):
                exponent = self._exponent(takes_subscript)
                return self.node("neg", token, exponent) if token.kind == "-" else exponent
            if self.at("{"):
                return self._bracket()
            word = self.peek().text
            if self.at("name") and len(word) == 1 and not takes_subscript and not self._is_variable(word):
                return self.node("name", self.take(), text=word)  # in \mu^k_1 the subscript is mu's
            exponent = self.atom()
            if self.accept("^"):
                return exponent.beside("power", exponent, self._exponent(takes_subscript=True))
            return exponent

    def atom(self) -> Node:
        token = self.peek()
        if self._at_one_as_indicator():
            return self._named(self.node("name", self.take(), text="Indicator"))
        if self.accept("number"):
            return self.node("number", token, text=token.text)
        if self.accept("dots"):
            return self.node("dots", token)
        if token.kind == "name" and token.text in _LOOKALIKES and self._has_limits():
            return self._big_operator(self.take()._replace(kind=_LOOKALIKES[token.text]))
        if self.accept("name"):
            return self._named(self.node("name", token, text=token.text))
        if self.at(*OPENERS):
            return self._bracketed_atom(token)
        if self.accept("|"):
            outer, self._bar = self._bar, "closes"
            inner = self.sum()
            self.expect("|", "the '|' that closes the absolute value")
            self._bar = outer
            return self.node("call", token, inner, text="Abs")
        if self.at("lfloor", "lceil"):
            return self.node("call", token, *self._items(), text="floor" if token.kind == "lfloor" else "ceiling")
        if self.accept("frac"):
            return self._fraction(token)
        if self.accept("binom"):
            return self.node("call", token, self._argument(), self._argument(), text="binomial")
        if self.accept("root"):
            return self._root(token)
        if self.accept(*BIG):
            return self._limit(token) if token.kind == "Lim" else self._big_operator(token)
        if self.accept("begin"):
            return self._environment(token)
        raise self.unexpected("a number, a name or a bracket")

    def _at_one_as_indicator(self) -> bool:
        r"""Tell whether a 1 stands before an event, as in 1_{X > 0} and 1\{X > 0\}."""
        if self.peek().text != "1" or self.peek(1).kind not in ("_", "\\{"):
            return False
        start = 3 if self.peek(1).kind == "_" else 2
        return any(token.kind in RELATIONS for _, token in self.enclosed(start))

    def _bracketed_atom(self, opener: Token) -> Node:
        inner = self._bracket()
        if opener.kind == "[" and inner.kind == "group" and inner.args[0].kind == "relation" and self.latex:
            return inner.beside("call", inner.args[0], text="Indicator")  # Iverson's bracket
        if opener.kind == "{" and inner.kind == "mul" and self.at("^", "!") and not self._is_stacked(inner):
            raise self.error("these braces print nothing: use brackets", opener)
        return self._named(inner) if opener.kind == "{" and inner.kind == "name" else inner

    def _root(self, sign: Token) -> Node:
        degree = self._bracket() if self.at("[") else self.node("number", sign, text="2")
        bare = self.source[sign.start] == "√" and not self.at("(", "{")
        inner = self._bracket() if self.at("(") else self._argument()
        if bare and self.at("name") and self.touches():
            raise self.error("it is unclear where the root ends: put its argument in brackets", sign)
        return self.node("power", sign, inner, degree.beside("inverse", degree))

    def _argument(self) -> Node:
        """Read an argument as TeX does: a group, or else a single character or command."""
        token = self.peek()
        if self.at("{"):
            return self._bracket()
        if self.at("number") and token.text[0].isdigit():
            rest = token.text[1:]
            if rest and not rest[0].isdigit():
                raise self.error("put this number in braces")
            if rest:
                self.tokens.insert(self.position + 1, Token("number", rest, token.start + 1))
            return self.node("number", self.take(), text=token.text[0])
        if self.at("name") and self.peek(1).kind not in ("_", "^"):
            return self.node("name", self.take(), text=token.text)
        raise self.unexpected("an argument in braces")

    def _items(self, conditional: bool = False) -> list[Node]:
        """Read a bracket's content: items between commas, and after a bar those of a condition."""
        if not self.at(*BRACKETS):
            raise self.unexpected("a bracket or a brace")
        opener = self.take()
        outer = self._bar, self._integrals
        self._bar, self._integrals = "conditions" if conditional else "opens", 0
        items = self.listed()
        if conditional and (token := self.accept("|", "mid")):
            items.append(self.node("given", token, *self.listed()))
        elif token := self.accept("over", "choose"):
            above, below = items.pop(), self.sum()
            quotient = self.node("mul", token, above, below.beside("inverse", below))
            items.append(quotient if token.kind == "over" else self.node("call", token, above, below, text="binomial"))
        elif conditional and (token := self.accept(";")):
            items = [self.node("mul", token, *items, self.node("call", token, *self.listed(), text="Indicator"))]
        self.expect(BRACKETS[opener.kind], f"an operator or the closing bracket '{BRACKETS[opener.kind]}'")
        self._bar, self._integrals = outer
        return items

    def listed(self) -> list[Node]:
        items = [self.event()]
        while token := self.accept(",", ".."):
            if token.kind == "..":
                items.append(self.node("dots", token))
            items.append(self.event())
        return items

    def _bracket(self) -> Node:
        opener = self.peek()
        items = self._items()
        if len(items) > 1 or (opener.kind == "[" and items[0].kind == "list"):
            return self.node("list", opener, *items, text=opener.kind)
        return items[0] if opener.kind == "{" else self.node("group", opener, items[0])

    def _subscript(self, base: str) -> Node:
        self.expect("_")
        token, first = self.peek(), self.position
        if indices := self._indices_side_by_side(base):
            return self.node(
                "subscript", token, self.node("list", token, *indices), text="_".join(i.text for i in indices)
            )
        if self.at(*OPENERS):
            index = self._bracket()
            inside = self.tokens[first + 1 : self.position - 1]
            label = "".join(t.text for t in inside if t.kind not in "{}").replace(",", "_")
            return self.node("subscript", token, index.args[0] if token.kind == "(" else index, text=label)
        if not self.at("name", "number"):
            raise self.unexpected("a subscript")
        labels = [self.node(token.kind, self.take(), text=token.text)]
        while not self.latex and self.at("_") and self.peek(1).kind in ("name", "number"):
            self.take()
            labels.append(self.node(self.peek().kind, self.peek(), text=self.take().text))
        index = labels[0] if len(labels) == 1 else self.node("list", token, *labels)
        return self.node("subscript", token, index, text="_".join(label.text for label in labels))

    def _indices_side_by_side(self, base: str) -> list[Node]:
        """Read the indices of p_{ij} or p_{0j}, where the notation p has that many."""
        counts, known = self.vocabulary.index_counts(base), self.vocabulary
        if not counts - {1}:
            return []
        tokens = [token for _, token in self.enclosed(1)] if self.at("{") else [self.peek()]
        indices = []
        for token in tokens:
            if token.kind in ("name", "number"):
                letters = [token.text] if token.text in GREEK_NAMES else list(token.text)
                indices += [self.node("number" if text.isdigit() else "name", token, text=text) for text in letters]
            elif token.kind != "_" or self.source[token.start] == "_":  # the scanner puts a _ into i0
                return []
        label = "".join(index.text for index in indices)
        if len(indices) not in counts - {1} or f"{base}_{label}" in known.symbols | known.functions:
            return []
        if self.peek(1).kind == "_" and not self.latex:
            return []
        if 1 in counts and re.fullmatch("[1-9][0-9]+|[2-9][a-z]", label):
            raise self.error(f"{base} takes one index or several: put commas between several, or '*' into one")
        self.position += len(tokens) + 2 if self.at("{") else 1
        return indices

    def plain_name(self) -> Node:
        """Read a name with its subscript, and no arguments."""
        name = self.node("name", self.peek(), text=self.expect("name", "a name").text)
        return name.with_args(self._subscript(name.text)) if self.at("_") else name

    def _named(self, name: Node) -> Node:
        """Read what follows a name: its subscript, and its arguments if it is a function."""
        if name.text in ("I", "chi") and not name.args and self._before_event():
            name = name.beside("name", text="Indicator")
        if name.text == "Indicator" and self.accept("_"):
            return name.beside("call", *self._items(), text="Indicator")
        if name.text == "log" and self.at("_"):
            base = self._subscript("log").args[0]
            return name.beside(
                "call", self._bracket() if self.at(*OPENERS) else self._bare_argument("log"), base, text="log"
            )
        if name.text == "Gamma" and self.at("(") and "Gamma" not in self.vocabulary.symbols | self.vocabulary.functions:
            inner = self._bracket()
            return name.beside("call", inner.beside("add", inner, inner.beside("number", text="-1")), text="factorial")
        if self.at("_") and not name.args:
            name = name.with_args(self._subscript(name.text))
            self._check_subscripted(name)
        primes = self._primes(name)
        call = self._call(name)
        if primes and call.kind not in ("call", "apply"):
            raise name.error("a prime must follow a function and precede its argument, as in f'(x)")
        return call.beside("prime", call, text=str(primes)) if primes else call

    def _primes(self, name: Node) -> int:
        """Read the order of a derivative: f'', f^{\\prime} or f^{(3)}."""
        count, kinds = 0, [self.peek(i).kind for i in range(7)]
        is_function = full_name(name) in {*self.vocabulary.functions, "G", "F", *UNSPECIFIED} - self.vocabulary.symbols
        if kinds == ["^", "{", "(", "number", ")", "}", "("] and self.peek(3).text.isdigit() and is_function:
            self.position += 6
            return int(self.peek(-3).text[:4])
        braced = kinds[:3] == ["^", "{", "'"]
        if braced:
            self.position += 2
        elif kinds[:2] == ["^", "'"]:
            self.position += 1
        while self.accept("'"):
            count += 1
        if braced:
            self.expect("}")
        return count

    def _call(self, name: Node) -> Node:
        known, word, whole = self.vocabulary, name.text, full_name(name)
        inside = list(self.enclosed(1)) if self.at(*OPENERS) else []
        random = any(token.kind == "name" and self._is_variable(token.text) for _, token in inside)
        several = any(depth == 0 and token.kind == "," for depth, token in inside)
        if whole in known.functions or (name.args and whole not in known.symbols and known.is_indexed_function(word)):
            return name.beside("apply", name, *self._items()) if self.at("(", "[") else name
        if word == "I" and name.args and self.at("(") and whole not in known.symbols:
            return name.beside("call", name.args[0].args[0], *self._items(), text="besseli")
        if self._is_variable(word) and whole not in known.symbols:
            return self._with_time(name, inside, random)
        shadowed = whole in known.symbols and not (several or (random and word in MOMENTS))
        if word in FUNCTIONS and not name.args and not shadowed:
            if self.at(*OPENERS):
                return name.beside("call", *self._items(word in MOMENTS), text=word)
            if word in BARE and self._at_factor() and not (known.declares and word in MOMENTS):
                return name.beside("call", self._bare_argument(word), text=word)
        elif self.at("(") and not (whole in known.symbols and not several):
            if several or word in UNSPECIFIED:
                self._refuse_misspelt(name)
                return name.beside("apply", name, *self._items())
            if not any(stem(symbol) == word for symbol in known.symbols):
                self._refuse_misspelt(name)
                if not any(token.kind in "+-" for _, token in inside) or word.isupper():
                    raise name.error(f"'{whole}' is no known function. For a product, write {whole}*(...)")
        if self.at("(", "[") and self._is_lone_argument([token for _, token in inside]):
            raise name.error(
                f"this may be a function or a product. For a product, write {whole}*(...); "
                "a function needs a definition with `let`, under a name that the model does not use"
            )
        return name

    def _with_time(self, variable: Node, inside: list[tuple[int, Token]], is_random: bool) -> Node:
        """Read the time of a random variable. A bracket whose content `is_random` is a factor instead."""
        if not self.at("("):
            return variable
        whole = full_name(variable)
        if is_random:
            if not any(token.kind in "+-" for depth, token in inside if depth == 0):
                raise self.error(f"the time of {whole} cannot be random. For a product, write {whole}*(...)")
            return variable
        if self._is_complement([token for _, token in inside]):
            raise self.error(f"this may be a time or a factor. For a product, write {whole}*(...)")
        return variable.beside("apply", variable, *self._items())

    def _refuse_misspelt(self, name: Node) -> None:
        if name.text not in GREEK_NAMES and (len(name.text) > 1 or name.text in FUNCTIONS):
            hint = suggestion(full_name(name), FUNCTIONS | self.vocabulary.functions)
            raise name.error(f"unknown function '{full_name(name)}'.{hint}")

    def _bare_argument(self, function: str) -> Node:
        factors = [self.factor()]
        while self._at_factor() and not self.at(*BIG) and self.peek().text not in FUNCTIONS:
            if function != "E":
                raise self.error(f"it is unclear where the argument of {function} ends: put it in brackets")
            factors.append(self.factor())
        if self.at("/") and function not in MOMENTS:
            raise self.error(f"it is unclear where the argument of {function} ends: put it in brackets")
        return factors[0].beside("mul", *factors)


def parse(source: str, vocabulary: Vocabulary) -> Node:
    """Return the syntax tree of a whole formula."""
    parser = Parser(source, vocabulary)
    node = parser.event()
    if token := parser.accept("over"):
        below = parser.sum()
        node = parser.node("mul", token, node, below.beside("inverse", below))
    parser.finish()
    return node
