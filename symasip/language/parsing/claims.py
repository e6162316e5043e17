"""The grammar of claims: a chain of relations, and conditions after it."""

import itertools

from symasip.language.names import Vocabulary
from symasip.language.parsing.parser import RELATIONS, Parser
from symasip.language.parsing.syntax import Node, full_name

_LEADS = (",", ";", "gap", "forall", "for", "all", "if", "where", "and")  # what may come before a condition
_KIN = ("ijklmn", "xyz", "st", "uv", "ab", "pq", ("lambda", "mu", "nu"), ("alpha", "beta", "gamma"))
_WORDS = ("forall", "for", "all", "if", "where")


def parse_claim(source: str, vocabulary: Vocabulary) -> tuple[Node, list[Node]]:
    r"""Return a claim's chain of relations, and the conditions that trail it.

    A range such as `k = 1, \dots, n` comes back as an `in` node. A condition that no "for" or "if" governs may only
    describe a name, as "where C > 0" does, and comes back inside a `where` node. One that may not be meant at all
    comes back inside a `perhaps` node.
    """
    parser = Parser(source, vocabulary)
    claim = parser.relation()
    if parser.at("sim", "to", "tends") and claim.kind != "relation":
        claim = _asymptotic(parser, claim)
    conditions = _conditions(parser)
    if claim.kind != "relation":
        raise claim.error("a claim needs a relation, such as '=' or '<='")
    return claim, conditions


def parse_conditions(source: str, vocabulary: Vocabulary) -> list[Node]:
    """Return conditions that stand apart from their claim, such as `for c = 1..4`."""
    return _conditions(Parser(source, vocabulary))


def ranged_names(conditions: list[Node]) -> set[str]:
    """Return the names that `conditions` let run through several values, as in c = 1..4 and 1 <= c <= 4."""
    names = set()
    for node in conditions:
        if node.kind == "in" and (node.args[1].kind != "list" or len(node.args[1].args) > 1):
            names.add(full_name(node.args[0]))
        elif node.kind == "relation" and len(node.args) == 3:
            names.add(full_name(node.args[1]))
    return names


def _conditions(parser: Parser) -> list[Node]:
    conditions: list[Node] = []
    describing: list[Node] = []
    listed: list[Node] = []  # the names that wait for a bound, as m does in "m, n >= 1"
    word = "where"  # the last one that led a condition
    while True:
        leads = []
        while token := parser.accept(*_LEADS):
            leads.append(token.kind)
        if not leads:
            break
        word = next((lead for lead in reversed(leads) if lead in _WORDS), word)
        if leads[-1] in ("gap", ","):
            _drop_own_brackets(parser)
        condition = parser.relation()
        continues = leads == [","] and bool(conditions)
        if condition.kind == "relation" and condition.text == "=":
            values = _listed_values(parser, condition.args[1])
            if len(values) == 1 and not {"for", "if", "where"} & {*leads} and not conditions:
                raise condition.error("this looks like a second claim: give one at a time, or write 'for' before it")
            condition = condition.beside("in", condition.args[0], condition.beside("list", *values))
        elif condition.kind == "name" and not ({"forall", "for"} & {*leads} or conditions or parser.at(",")):
            raise condition.error("unexpected name after the claim")
        found = _shared(conditions, condition) if continues else [condition]
        if not continues:
            listed = []
        if found[0].kind == "name":
            listed.append(condition)
        elif listed:
            found += _for_each(listed, condition, word)
            listed = []
        conditions += found
        if word == "where":
            describing += found
    parser.finish()
    return [node.beside("where", node) if node in describing and node.kind != "name" else node for node in conditions]


def _drop_own_brackets(parser: Parser) -> None:
    """Drop brackets that hold all that is left of the claim, as in "(n >= 1)"."""
    if parser.at("(") and parser.tokens[-2].kind == ")":
        inside = sum(1 for _ in parser.enclosed(1))
        if parser.position + inside + 3 == len(parser.tokens):  # with both brackets and the end
            del parser.tokens[-2], parser.tokens[parser.position]


def _listed_values(parser: Parser, first: Node) -> list[Node]:
    """Read on after the `first` value of "k = 1, 2, ..., n" or "k = 1..n"."""
    values = [first]
    while parser.at("..") or (parser.at(",") and _lists_on(parser, values)):
        if (token := parser.take()).kind == "..":
            values.append(parser.node("dots", token))
        values.append(parser.sum())
    return values


def _for_each(names: list[Node], condition: Node, word: str) -> list[Node]:
    """Return the bound of "x, y < b" for the `names` before the comma. In "for all t, n > 0" it may be n's alone."""
    if condition.kind not in ("relation", "in") or condition.args[0].kind != "name":
        return []
    first, *rest = condition.args
    found = []
    for name in names:
        if not condition.mentions(full_name(name)):
            own = condition.with_args(name, *rest)
            found.append(own if word in ("where", "if") or _are_kin(name, first) else name.beside("perhaps", own))
    return found


def _are_kin(first: Node, second: Node) -> bool:
    """Tell whether two names are of a kind that authors list under one bound, as in "j, k <= n"."""
    names = {first.text, second.text}
    alike = len(names) == 1 or any(names <= {*letters} for letters in _KIN)
    return first.kind == second.kind == "name" and first != second and alike


def _shared(earlier: list[Node], condition: Node) -> list[Node]:
    """Return what follows from a condition after a bare comma, where it may share its bounds with those before."""
    last = earlier[-1]
    if last.kind == "relation" and condition.kind == "name":  # a < x, y
        if not _are_kin(last.args[-1], condition):
            raise condition.error("it is unclear what this name is bound by")
        return [last.with_args(*last.args[:-1], condition)]
    if condition.kind not in ("relation", "in"):
        return [condition]
    first, *rest = condition.args
    signs = {*last.text.split(), *condition.text.split()}
    one_way = last.kind == condition.kind == "relation" and (signs <= {"<", "<="} or signs <= {">", ">="})
    if one_way and last.args[0].kind == "number" and len(last.args) == 2 and _are_kin(last.args[1], first):
        return [
            condition,
            last.with_args(last.args[0], first),
            condition.with_args(last.args[1], *rest),
        ]  # 0 < x, y < b
    return [condition]


def _asymptotic(parser: Parser, left: Node) -> Node:
    """Read "a ~ b as t -> c" as a limit of the quotient, and "a -> b as t -> c" as a limit."""

    def approach(closers: str) -> tuple[Node, Node]:
        variable = parser.plain_name()
        parser.expect("to", "an arrow")
        point = parser.sum()
        for closer in closers:
            parser.expect(closer)
        return variable, point

    sign = parser.take()
    if sign.kind == "tends":
        below = parser.expect("[" if parser.at("[") else "{")
        variable, point = approach("]" if below.kind == "[" else "}")
    right = parser.sum()
    if sign.kind != "tends":
        while parser.accept(",", "gap", "as", "for", "if"):
            pass
        if parser.at("eof"):
            raise parser.error("say what tends where, as in '... as t \\to \\infty'", sign)
        variable, point = approach(")" if parser.accept("(") else "")
    if sign.kind == "sim":
        left, right = left.beside("mul", left, right.beside("inverse", right)), right.beside("number", text="1")
    return left.beside("relation", left.beside("call", left, variable, point, text="limit"), right, text="=")


def _lists_on(parser: Parser, values: list[Node]) -> bool:
    """Tell whether the comma ahead continues a list of values, and starts no new condition."""
    if parser.peek(1).kind == "dots":
        return True
    if values[-1].kind == "dots":  # the last value, unless the list has no end and another condition follows
        for position in itertools.count(1):
            kind = parser.peek(position).kind
            if kind in (*RELATIONS, "in"):
                return False
            if kind in (*_LEADS, "eof"):
                return position > 1
    return parser.peek(1).kind == "number" and parser.peek(2).kind in (*_LEADS, "eof")
