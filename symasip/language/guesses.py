r"""Where a claim was read in the usual way, though an author may have meant another.

In \mu(n+1) p_{n+1} the bracket is mostly a factor, and sometimes the argument of a rate that depends on the state.
To refuse it would lose the many claims that are read rightly. So such a claim may hold as it was read, but it
does not fail: the fault may lie in the reading. What has no usual reading is refused by the parser instead.
"""

import itertools
import re
from collections.abc import Iterator, Sequence

from symasip.language.names import MOMENTS
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.parsing.tokens import is_latex
from symasip.language.scope import Scope

_INDICES = frozenset("ijklmnr")  # the letters that customarily count
_ANNOTATED = re.compile(
    r"\\(?:overset|stackrel|underset)\s*\{(?:[^{}]|\{[^{}]*\})*?(?:[=<>]|\\(?:to|[lg]eq?|\w*arrow)\b)"
)
_SPACED = re.compile(r"[\w})\]]\s*(?:\\[; ]|~)\s*(?![-+=<>/]|\\(?:[lg]eq?|cdot|times|approx|right)\b)[\w\\(]")
_BIG_SLASH = re.compile(r"\\(?:[bB]igg?[lrm]?|middle)\s*$")


def guesses(nodes: Sequence[Node], scope: Scope, link: int = 1) -> list[str]:
    """Return a clause for each guess in reading a claim. `nodes` are its chain of relations and its conditions.

    `link` is the first of the chain that breaks. Those before it bear out where their sides were read to end.
    """
    trees = [*nodes, *(definition.body for definition in scope.notation_in(nodes))]
    parts = [part for tree in trees for part in tree.walk()]
    found = [*_of_chain(nodes[0], scope, link), *_labels(nodes, scope), *_of_conditions(nodes, scope)]
    for part in parts:
        if part.kind == "mul":
            found += [*_arguments(part, scope), *_of_neighbours(part, scope)]
        elif part.kind == "power":
            found += _powers(part, parts, scope)
        elif part.kind == "apply":
            found += _times(part, scope)
        elif part.kind == "call":
            found += [*_functions(part, scope), *_scopes(part, scope)]
        found += [*_strides(part), *_slashes(part, scope), *_sets(part, scope)]
    return list(dict.fromkeys(found))


def _is_notation(name: Node, scope: Scope) -> bool:
    return any(definition.name.text == name.text for definition in scope.definitions)


def _is_given(name: Node, scope: Scope) -> bool:
    whole = full_name(name)
    return scope.is_parameter(whole) or whole in scope.values or _is_notation(name, scope)


def _is_free(node: Node, scope: Scope) -> bool:
    return node.kind == "name" and not node.args and not _is_given(node, scope) and node.text not in scope.observables


def _is_pi(node: Node, scope: Scope) -> bool:
    return node.text == "pi" and _is_free(node, scope)


def _of_chain(chain: Node, scope: Scope, link: int) -> Iterator[str]:
    if _ANNOTATED.search(chain.source):
        yield "the condition above or below a relation is left out; put it after the claim"
    if any(_is_pi(side, scope) for side in chain.args):
        yield "pi is read as 3.14...; a distribution of that name needs a `let`"
    for relation, sides in zip(chain.text.split(), itertools.pairwise(chain.args), strict=True):
        for side in (side.args[0] if side.kind == "neg" else side for side in sides):
            if relation == "approx" and side.kind == "number" and re.fullmatch("[1-9][0-9]*0", side.text):
                yield f"all digits of {side.text} are read as significant; write 1.2e3 for two digits of 1200"
    for side, following in itertools.pairwise(chain.args[link:]):
        start, end = (min(part.start for part in own.walk()) for own in (side, following))
        if _SPACED.search(chain.source, start, end):
            yield "what stands beside a space or a line break is multiplied; if an equation ends there, put a comma"
        term = side.args[-1] if side.kind == "add" else side
        term = term.args[0] if term.kind == "neg" else term
        if term.kind == "mul" and term.args[-1].kind == "name" and following.kind == "number":
            yield f"{full_name(term.args[-1])} is read as a factor; if it starts a condition, put a comma before it"


def _of_conditions(nodes: Sequence[Node], scope: Scope) -> Iterator[str]:
    chain, *conditions = nodes
    for condition in conditions:
        if condition.kind == "perhaps":
            name = full_name(condition.args[0].args[0])
            yield f"the bound after '{name},' is not read as one on {name}; if it is one, write it for {name} too"
        for subscript in (part for part in condition.walk() if part.kind == "subscript"):
            for index in (part.text for part in subscript.walk() if _is_free(part, scope)):
                if index in _INDICES and not chain.mentions(index):
                    yield f"the condition is read for one {index} at a time; if it is meant for all, write them out"


def _labels(nodes: Sequence[Node], scope: Scope) -> Iterator[str]:
    """Find the letters that occur only as a superscript or only as a subscript, as in W^q and p_b."""
    parts = [part for node in nodes for part in node.walk()]
    keys = {definition.key for definition in scope.definitions}
    heads = {full_name(definition.name) for definition in scope.definitions}
    above, below = [], []
    for part in parts:
        if part.kind == "power" and part.args[0].kind == "name":
            if part.args[0].text in scope.observables or _is_notation(part.args[0], scope):
                above.append(part.args[1])
        elif part.kind == "name" and part.args and f"{part.text}_" in keys and full_name(part) not in heads:
            below.append(part.args[0].args[0])
    for script in above + below:
        is_letter = _is_free(script, scope) and len(script.text) == 1 and script.text not in _INDICES | {"t"}
        if is_letter and parts.count(script) in (above.count(script), below.count(script)):
            yield f"the script {script.text} is read as a number, and not as a label; if it is one, give its range"


def _arguments(product: Node, scope: Scope) -> Iterator[str]:
    """Find the brackets after a name that were read as factors, and may be arguments, and the factors likewise."""
    for name, bracket in itertools.pairwise(product.args):
        is_open = name.kind == "call" and name.text in ("log", "exp") and name.args[0].kind == "add"
        if is_open and name.source[name.start] == "\\" and bracket is product.args[-1] and bracket.kind == "name":
            yield f"the argument of {name.text} is read as ending with its bracket; put the last factor in front"
        if name.kind != "name" or bracket.kind != "group" or bracket.source[bracket.start] != "(":
            continue
        inside = bracket.args[0]
        names = [part for part in inside.walk() if part.kind == "name"]
        shifted = inside.kind == "add" and len(names) == 1 and names[0].text in _INDICES and _is_free(names[0], scope)
        of_state = shifted and scope.sites is None and _is_given(name, scope)
        of_time = bool(name.args) and _is_notation(name, scope) and any(part.text == "t" for part in names)
        own = any(_is_free(part, scope) and _depends_on(name, part.text, scope) for part in names)
        if of_state or of_time or own or _is_pi(name, scope):
            whole = full_name(name)
            yield f"{whole}(...) is read as a product; write {whole}*(...) for that, or define a function with `let`"


def _of_neighbours(product: Node, scope: Scope) -> Iterator[str]:
    """Find the two factors that may be one thing: the differential dt, and the recurring decimal 0.3(3)."""
    for first, second in itertools.pairwise(product.args):
        if first.text == "d" and _is_free(first, scope) and _is_free(second, scope):
            yield f"d{second.text} is read as a product, and not as a differential"
        is_digits = second.kind == "group" and second.args[0].kind == "number" and second.args[0].text.isdigit()
        if first.kind == "number" and "." in first.text and is_digits:
            yield f"{first.text}(...) is read as a product, and not as a recurring decimal or an error"


def _depends_on(name: Node, other: str, scope: Scope) -> bool:
    """Tell whether `name` is notation in whose formula `other` is free."""
    return any(
        definition.name.text == name.text
        and other not in (*definition.parameters, *definition.indices)
        and definition.body.mentions(other)
        for definition in scope.definitions
    )


def _powers(power: Node, parts: list[Node], scope: Scope) -> Iterator[str]:
    base, exponent = power.args
    if base.kind == "call" and base.text == "E" and is_latex(base.source):
        inside = base.args[0]
        centred = inside.kind == "add" and any(term.kind == "neg" for term in inside.args)
        shown = any(part.kind == "call" and part.text == "E" and part.args[0].kind == "power" for part in parts)
        if centred or (inside.kind in ("add", "mul") and not shown):
            yield "E[...]^k is read as a power of the mean; write (E[...])^k for that, or else E[(...)^k]"
    if base.kind == "call" and base.text in ("log", "sin", "cos") and base.source[base.start] == "\\":
        yield f"{base.text}(...)^k is read as a power of the function's value; use a second bracket"
    if base.kind == "call" and base.text == "E" and re.search(r"\^\s*\{\s*\($", base.source[: exponent.start + 1]):
        yield "the bracketed superscript is read as a power of the mean; write a factorial moment out"
    is_label = exponent.text == "0" or (exponent.text == "e" and _is_free(exponent, scope))
    if is_label and base.kind == "name" and _is_given(base, scope):
        yield f"{full_name(base)}^{exponent.text} is read as a power, and not as a name of its own"
    if base.kind == "name" and base.text == "e":
        yield from _imaginary(exponent, scope)


def _imaginary(exponent: Node, scope: Scope) -> Iterator[str]:
    for product in (part for part in exponent.walk() if part.kind == "mul"):
        factors = [factor.args[0] if factor.kind in ("neg", "times") else factor for factor in product.args]
        free = {factor.text for factor in factors if _is_free(factor, scope)}
        if "i" in free and len(free) > 1:
            yield "i is read as a real number, and not as the imaginary unit"


def _times(applied: Node, scope: Scope) -> Iterator[str]:
    name, time = applied.args[:2]
    if name.text not in scope.observables or _is_notation(name, scope) or time.kind != "add":
        return
    names = [part for part in time.walk() if part.kind == "name"]
    if names and all(scope.is_parameter(full_name(part)) or _is_notation(part, scope) for part in names):
        yield f"the bracket after {full_name(name)} is read as its time; for a product, put '*' before it"


def _functions(call: Node, scope: Scope) -> Iterator[str]:
    first = call.args[0]
    if call.text == "exp":
        yield from _imaginary(first, scope)
    unusual = {"F": "txywzkn", "G": "tsw"}.get(call.text, "")
    if len(call.args) == 1 and first.kind == "name" and first.text in [*unusual]:
        kind = "LST" if call.text == "F" else "PGF"
        yield f"{call.text}({first.text}) is read as the {kind} of the state; another function needs a `let`"
    has_plus = call.text == "Max" and call.source[call.start] in "^⁺" and first.kind == "name"
    if has_plus and (first.text in scope.observables or scope.is_parameter(full_name(first))):
        yield f"{full_name(first)}^+ is read as the positive part, and not as a name of its own"
    is_infix = call.source.startswith(("\\wedge", "\\vee"), call.start)
    if is_infix and first.kind == "call" and first.text == "E" and call.args[1].kind != "call":
        yield "the minimum or maximum is read as outside the mean; use brackets"
    if call.text == "P" and first.kind == "relation" and first.text == "=" and _is_free(first.args[1], scope):
        variable = scope.observables.get(first.args[0].text)
        if variable and not variable.counts:
            yield "this P(...) is read as the probability of one value; write a density with diff(P(...), ...)"
    if call.text in MOMENTS and first.kind in ("add", "relation"):
        names = [full_name(part) for part in first.walk() if part.kind == "name"]
        if any(name in scope.observables and not scope.observables[name].counts for name in names):
            for name in names:
                if name.isupper() and scope.is_parameter(name) and name not in scope.fixed_times:
                    yield f"{name} is read as the model's constant parameter, and not as a random time"


def _scopes(call: Node, scope: Scope) -> Iterator[str]:
    """Find the typeset operators whose reach was guessed."""
    if call.text not in ("sum", "prod", "diff") or len(call.args) < 3 or call.args[1].kind != "name":
        return
    body, variable = call.args[0], full_name(call.args[1])
    names = [part for part in body.walk() if part.kind == "name"]
    factors = body.args if body.kind == "mul" else (body,)
    if call.text != "diff" and scope.is_parameter(variable) and not (variable in _INDICES and body.mentions(variable)):
        yield f"the index {variable} does not change the model's parameter {variable}"
    if call.text != "diff" and not scope.is_parameter(variable):
        for name in names:
            if _depends_on(name, variable, scope):
                yield f"the index {variable} does not reach into the notation {name.text}; give that an index"
    if call.source[call.start].isalpha():
        return  # in prod(...) and diff(...) the brackets show it
    if call.text == "prod" and factors[-1].kind == "inverse" and not factors[-1].mentions(variable):
        yield "the divisor after a product is read as part of each factor; use brackets"
    if call.text != "diff":
        return
    is_closed = factors[0].kind not in ("name", "number", "power") and factors[0].mentions(variable)
    if is_closed and any(factor.mentions(variable) for factor in factors[1:]):
        yield f"the derivative in {variable} is taken of all the factors after it; use brackets"
    varies = body.mentions(variable) or any(_depends_on(name, variable, scope) for name in names)
    if not varies and _is_free(call.args[1], scope):
        yield f"the derivative is taken of a formula that is free of {variable}; write f'(1) for one at a point"


def _slashes(node: Node, scope: Scope) -> Iterator[str]:
    """Find the slashes that may divide more than one factor, or stand for the bar of a condition."""

    def is_big(factor: Node) -> bool:
        before = factor.source[max(factor.start - 12, 0) : factor.start]
        return factor.kind == "inverse" and bool(_BIG_SLASH.search(before))

    factors = node.args[:-1] if node.kind == "mul" else ()
    if node.kind == "add":
        terms = (term.args[0] if term.kind == "neg" else term for term in node.args)
        factors = tuple(factor for term in terms if term.kind == "mul" for factor in term.args)
    if any(map(is_big, factors)):
        yield "a large slash is read like any other, with one factor below it; use brackets"
    if node.kind != "relation":
        return
    for side in node.args[1:-1]:
        if side.kind == "mul" and side.args[-1].kind == "inverse" and side.args[-1].args[0].text in scope.observables:
            yield "a slash in an event is read as a division; write a condition after '|'"


def _sets(node: Node, scope: Scope) -> Iterator[str]:
    if node.kind == "in" and node.args[0].text in scope.observables and node.args[1].text in ("N", "Z+"):
        yield "the natural numbers are read as starting at 1"
    if node.kind != "relation":
        return
    for side in node.args:
        if side.kind == "group" and side.source[side.start] == "[" and side.args[0].kind in ("name", "mul", "group"):
            yield "square brackets are read as brackets; write floor(...) for the whole part"


def _strides(node: Node) -> Iterator[str]:
    """Find dots from a lone first term to a last one with 2n in it, which may step by two."""
    items = [item.args[0] if item.kind == "times" else item for item in node.args]
    if node.kind in ("add", "mul") and len(items) > 2 and items[1].kind == "dots":
        for part in items[2].walk():
            if part.kind == "mul" and part.args[0].kind == "number" and part.args[1].text in _INDICES:
                yield "the dots are read in steps of one; write a sum or a product with its index"
