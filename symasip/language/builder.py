"""From a syntax tree to a SymPy expression, with each name looked up in the scope."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symasip.algebra.signs import is_nonnegative
from symasip.algebra.special.functions import Hyper
from symasip.language import arithmetic, queries
from symasip.language.dots import COUNTER, Run, with_runs
from symasip.language.lookup import Lookup, Record, free_names
from symasip.language.names import CALCULUS, ELEMENTARY, stem
from symasip.language.parsing.syntax import Node, full_name, pointing
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.language.scope import PASSAGES, RangeError, SizeNeededError, released
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError

_COUNTING_LETTERS = frozenset("ijklmnr")
_RELATIONS = {"=": sp.Eq, "!=": sp.Ne, "<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge}
_MOST_NODES = 1_000_000
_HIGHEST_DERIVATIVE = 100
# operator: how many arguments may follow its formula, and how a message writes them
_USAGE = {
    "diff": ((1, 2), "x"),
    "limit": ((2,), "x, a"),
    "series": ((2, 3), "x, order"),
    "integrate": ((3,), "x, a, b"),
    "sum": ((3,), "k, a, b"),
    "prod": ((3,), "k, a, b"),
}


class Builder(Lookup):
    def value(self, node: Node) -> sp.Expr:
        """Build a number, a function of random variables or a matrix."""
        built = self.formula(node)
        if isinstance(built, Boolean) and not isinstance(built, sp.Expr):
            raise node.error("this is an event, where a number is needed. Use P(...) or Indicator(...)")
        if built is sp.nan or built is sp.zoo:
            raise node.error("this has no value", RangeError)
        return built

    def scalar(self, node: Node) -> sp.Expr:
        if isinstance(built := self.value(node), sp.MatrixBase):
            raise node.error("this is a matrix, where a number is needed")
        return built

    def event(self, node: Node) -> sp.Basic:
        built = sp.And(*self._each(node.args, events=True)) if node.kind == "list" else self.formula(node)
        if isinstance(built, sp.Expr) or not isinstance(built, Boolean):
            raise node.error("expected an event here, such as X_1 > 0")
        return built

    def index(self, node: Node) -> sp.Expr:
        """Build a subscript or a limit of a sum."""
        index = self.scalar(node)
        self.record.indices.update(str(symbol) for symbol in index.free_symbols - {*self.bound.values()})
        if index.is_number and not (index.is_Integer or index is sp.oo):
            raise node.error(f"an index must be a whole number, not {index}")
        return index

    def formula(self, node: Node) -> sp.Basic:
        self.record.nodes += 1
        if self.record.nodes > _MOST_NODES:
            raise LimitError(f"written out, the formula has more than {_MOST_NODES:,} parts, which is the limit")
        match node.kind:
            case "number":
                return arithmetic.number(node)
            case "name":
                return self._name(node, None)
            case "apply" if self._is_passage(full_name(node.args[0])):
                return self._passing(node)
            case "apply":
                return self._name(node.args[0], self._each(node.args[1:]))
            case "group" | "times":
                return self.formula(node.args[0])
            case "neg":
                return -self.value(node.args[0])
            case "inverse":
                return arithmetic.power(node, self.value(node.args[0]), sp.S.NegativeOne)
            case "power":
                base, exponent = map(self.value, node.args)
                if base == 1:
                    self._record_zeroed(exponent)
                return arithmetic.power(node, base, exponent)
            case "add" | "mul":
                operation, over = (sp.Add, sp.Sum) if node.kind == "add" else (sp.Mul, sp.Product)
                items = [self._run(i, over) if isinstance(i, Run) else self.value(i) for i in with_runs(node.args)]
                return self._combined(node, operation, items)
            case "and" | "or" | "not":
                return {"and": sp.And, "or": sp.Or, "not": sp.Not}[node.kind](*map(self.event, node.args))
            case "relation" if node.text == "=" and all(side.kind == "list" for side in node.args):
                left, right = (self._each(side.args) for side in node.args)
                if len(left) != len(right):
                    raise node.error("these two lists differ in length")
                return sp.And(*(self._relation(node, "=", *pair) for pair in zip(left, right, strict=True)))
            case "relation":
                sides = [self.scalar(side) for side in node.args]
                return sp.And(*(self._relation(node, r, *sides[i : i + 2]) for i, r in enumerate(node.text.split())))
            case "in":
                return self._membership(node)
            case "prime":
                return self._prime(node)
            case "call":
                return self._call_on_ended_passages(node)
            case "dots":
                raise node.error("dots need a first and a last term beside them")
        raise node.error("a list cannot stand here. If this is a decimal, write it with a point")

    def _combined(self, node: Node, operation: type[sp.Add] | type[sp.Mul], items: list[sp.Expr]) -> sp.Expr:
        """Add or multiply, and record what cancels although it may be infinite."""
        result = arithmetic.combine(node, operation, items)
        if operation is sp.Mul and result == 0:
            self._record_zeroed(*items)
        for item in items:
            dropped = (part for part in item.atoms(sp.Sum, sp.Product, queries.Integral) if not result.has(part))
            unbounded = (part for part in dropped if isinstance(part, queries.Integral) or part.has(sp.oo))
            self.record.cancelled += sorted(
                (part for part in unbounded if not queries.loose_variables(part)), key=sp.default_sort_key
            )
        return result

    def _record_zeroed(self, *parts: sp.Expr) -> None:
        loose = {variable for part in parts for variable in queries.loose_variables(part)}
        self.record.zeroed |= {v for v in loose if isinstance(v, queries.Passing) or self._is_site(v)}

    def _is_site(self, variable: queries.RandomVariable) -> bool:
        """Tell whether `variable` is the number of a site, which is infinite in the empty system."""
        return variable.kind in self.scope.observables and self.scope.observables[variable.kind].is_site

    def _leaves_out_empty(self, mean: sp.Basic) -> bool:
        """Tell whether the empty system adds nothing to `mean`, as in E(f | L > 0)."""
        if not isinstance(mean, queries.Moment):
            return False
        empty = {v: sp.oo if self._is_site(v) else sp.S.Zero for v in mean.atoms(queries.RandomVariable)}
        with suppress(TypeError):  # an event has no value there
            return mean.given.xreplace(empty) is sp.false or all(f.xreplace(empty) == 0 for f in mean.operands)
        return False

    def _call_on_ended_passages(self, node: Node) -> sp.Basic:
        """Build a call. A passage may drop out of a mean that is taken only where it ends, as given B < oo."""
        earlier = set(self.record.zeroed)
        result = self._call(node)
        if dropped := self.record.zeroed - earlier:
            self.record.zeroed -= dropped & {bound.lhs for bound in result.atoms(sp.Lt) if bound.rhs is sp.oo}
            self.record.zeroed -= {v for v in dropped if self._is_site(v) and self._leaves_out_empty(result)}
        return result

    def _is_passage(self, name: str) -> bool:
        return name in PASSAGES and name in self.scope.observables and self._definition(name) is None

    def _passing(self, node: Node) -> sp.Expr:
        name, events = full_name(node.args[0]), replace(self, averaging=True)._each(node.args[1:], events=True)
        if name == "visits" and len(events) != 2:
            raise node.error("write visits(event, until), with 'and' inside an event")
        events = events if name == "visits" else [sp.And(*events)]
        if free := sp.Tuple(*events).free_symbols:
            self.record.indices.update(map(str, free))
            raise node.error(f"give {free_names(sp.Tuple(*events))} a value to read this event", SizeNeededError)
        if any(
            type(v) is not queries.RandomVariable or v.time is not queries.STEADY
            for e in events
            for v in e.atoms(queries.RandomVariable)
        ) or sp.Tuple(*events).has(queries.Query):
            raise node.error(f"the events of {name} are about the state, with no time and no mean in them")
        label = queries.Events(f"{name}({', '.join(map(plain, events))})")
        label.events = tuple(events)
        return queries.Passing(label)

    def _relation(self, node: Node, relation: str, left: sp.Expr, right: sp.Expr) -> sp.Basic:
        if relation not in _RELATIONS:
            raise node.error("an approximation is a claim, and cannot be an event")
        if (
            self.averaging
            and any(part.kind == "name" and part.text == "L" for part in node.walk())
            and 0 in (left, right)
        ):
            self.record.counts.update(map(str, (left - right).free_symbols))  # L_0 is 0, and still a count
        try:
            event = _RELATIONS[relation](left, right)
        except TypeError:
            raise node.error("only real numbers can be compared") from None
        for bound, side in ((left, right), (right, left)):
            is_function = side.has(queries.Passing) and not isinstance(side, queries.Passing)
            if bound in (sp.oo, -sp.oo) and is_function and not event.has(queries.Passing):  # SymPy took it for finite
                raise node.error("compare the passage itself with oo, and not a function of it")
        return event

    def _membership(self, node: Node) -> sp.Basic:
        element, collection = self.scalar(node.args[0]), node.args[1]
        if collection.kind == "numbers":
            if collection.text[0] != "R":
                self.record.counts.update(map(str, element.free_symbols))
                self.record.whole.add(str(element))
            if collection.text in ("R", "Z"):
                raise NotApplicableError("the claim's range includes negative values, which are not examined")
            return element >= 0 if "0" in collection.text or collection.text == "R+" else element > 0
        if collection.kind == "list" and collection.text in ("(", "[") and len(collection.args) == 2:
            low, high = map(self.scalar, collection.args)
            inside = "<" if collection.text == "(" else "<="
            return self._relation(node, inside, low, element) & self._relation(node, inside, element, high)
        if collection.kind not in ("list", "group"):
            raise collection.error("this is not read as a set: list its members, or write \\mathbb{N} or a bound")
        items = list(collection.args)
        if [item.kind for item in items].count("dots") == 1 and len(items) > 1:
            self.record.indices.update(str(symbol) for symbol in element.free_symbols)
            self.record.whole.add(str(element))
            if items[-1].kind == "dots":
                items.append(node.beside("name", text="oo"))
            start = [self.index(item) for item in items[:-2]]
            if items[-2].kind != "dots" or any(b - a != 1 for a, b in itertools.pairwise(start)):
                raise collection.error("a range must go up in steps of 1, as in 1, ..., n")
            return sp.And(start[0] <= element, element <= self.index(items[-1]))
        return sp.Or(*(sp.Eq(element, self.scalar(item)) for item in items))

    def _each(self, nodes: tuple[Node, ...], events: bool = False) -> list[sp.Basic]:
        """Build the items of a list, with dots written out."""
        build = Builder.event if events else Builder.value
        items = []
        for item in with_runs(nodes):
            if isinstance(item, Run):
                if not (last := self.index(item.last)).is_Integer:
                    raise item.last.error(f"give {free_names(last)} a value to write out these dots", SizeNeededError)
                items += [build(self.binding(COUNTER, k), item.pattern) for k in _span(item.last, 0, last, True)]
            else:
                items.append(build(self, item))
        return items

    def _run(self, run: Run, over: type[sp.Sum] | type[sp.Product]) -> sp.Expr:
        self._check_steps(run)
        last = self.index(run.last)
        if last.is_Integer:
            _span(run.last, 0, last, True)
        built = self._over(run.last, over, run.pattern, COUNTER, sp.S.Zero, last)
        if isinstance(built, over) and len(built.limits) == 1:  # count by the subscript: mu_r, and not mu_(r + 1)
            ((r, _, high),) = built.limits
            shifts = {item.indices[0] - r for item in built.atoms(sp.Indexed) if item.has(r)}
            if len(shifts) == 1 and (shift := shifts.pop()).is_Integer and shift > 0:
                site = sp.Symbol(r.name, integer=True, positive=True)
                return over(built.function.xreplace({r: site - shift}), (site, shift, high + shift))
        return built

    def _check_steps(self, run: Run) -> None:
        """Refuse dots if a term beside their neighbours shows a longer step, as the 1 in 1 + x^2 + ... + x^6."""
        general = replace(self, scope=replace(self.scope, values={}), record=Record())

        def fits(term: Node, end: Node | None, steps: int) -> bool:
            try:
                place = steps + (general.index(end) if end else sp.S.Zero)
                return bool(general.binding(COUNTER, place).value(run.pattern) == general.value(term))
            except InputError:
                return False

        for term, end, direction in ((run.before, None, -1), (run.after, run.last, 1)):
            if term and not fits(term, end, direction) and any(fits(term, end, direction * k) for k in (2, 3)):
                raise term.error("the terms beside the dots do not step by one; write a sum or product with its index")

    def _over(self, node: Node, over: type, body: Node, name: str, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        if (high - low).is_Integer:
            terms = [self.binding(name, low + k).value(body) for k in _span(node, 0, high - low)]
            return arithmetic.combine(node, sp.Add if over is sp.Sum else sp.Mul, terms)
        if low.is_positive:
            assumption = {"positive": True}
        elif low.is_nonnegative:
            assumption = {"nonnegative": True}
        else:
            assumption = {}
        taken = low.free_symbols | high.free_symbols | {*map(sp.Symbol, self.scope.parameters)}
        index = sp.Symbol(self._unused("r" if name == COUNTER else name, taken), integer=True, **assumption)
        return over(self.binding(name, index).scalar(body), (index, low, high))

    def _unused(self, name: str, symbols: set[sp.Symbol]) -> str:
        """Return `name`, primed until it captures none of the symbols in use."""
        taken = {str(s) for s in symbols.union(*(value.free_symbols for value in self.bound.values()))}
        while name in taken:
            name += "p"
        return name

    def _prime(self, node: Node) -> sp.Expr:
        call = node.args[0]
        arguments = call.args[1:] if call.kind == "apply" else call.args
        if len(arguments) != 1:
            raise node.error("a prime needs a function of one argument; use diff(...) otherwise")
        point = self.scalar(call.args[-1])
        name = self._unused("x", point.free_symbols | {*map(sp.Symbol, (*self.scope.parameters, *self.scope.values))})
        variable = self.arguments.get(name, sp.Symbol(name))
        inner = call.with_args(*call.args[:-1], call.beside("name", text=f"{COUNTER}x"))
        variable, body = self._reaching([point], f"{COUNTER}x", variable, inner)
        if isinstance(body, sp.MatrixBase):
            raise inner.error("this is a matrix, where a number is needed")
        return queries.Derivative(body, variable, sp.Integer(node.text), point)

    def _call(self, node: Node) -> sp.Basic:
        name, args = node.text, node.args
        if name in ELEMENTARY:
            return arithmetic.call(node, name, self._each(args))
        if name in CALCULUS:
            return self._calculus(node)
        if name in queries.MOMENTS:
            return self._moment(node)
        if name == "Indicator":
            return Indicator(sp.And(*self._each(args, events=True)))
        if name in ("Eq", "Ne") and len(args) == 2:
            return self._relation(node, "=" if name == "Eq" else "!=", *map(self.scalar, args))
        if name == "Piecewise" and all(arg.kind == "list" and len(arg.args) == 2 for arg in args):
            return self._cases(node)
        if name == "Matrix" and len(args) == 1 and args[0].kind in ("list", "group"):
            return self._matrix(node)
        if name == "hyper" and len(args) == 3 and all(arg.kind in ("list", "group") for arg in args[:2]):
            upper, lower = ([self.scalar(item) for item in arg.args] for arg in args[:2])
            return Hyper(upper, lower, self.scalar(args[2]))
        if name in ("after", "before") and len(args) == 1:
            if queries.loose_variables(query := self.scalar(args[0])):
                raise node.error(f"{name} goes around the whole query, as in {name}(E(X_1))")
            return queries.AtEpoch(Str(name), query)
        if name in ("G", "F") and (self.scope.sites is not None or self.scope.state):
            return self._transform(node)
        raise node.error(f"{name} cannot take these arguments here")

    def _matrix(self, node: Node) -> sp.Expr:
        rows = [self._each(row.args if row.kind in ("list", "group") else (row,)) for row in node.args[0].args]
        if len({len(row) for row in rows}) != 1 or any(isinstance(e, sp.MatrixBase) for r in rows for e in r):
            raise node.error("the rows of a matrix must be equally long lists of numbers")
        return sp.ImmutableMatrix(rows)

    def _cases(self, node: Node) -> sp.Expr:
        cases = []
        for value, condition in (arg.args for arg in node.args):
            if (applies := self.event(condition)) is not sp.false:  # a case that does not apply need not exist
                cases.append((self.scalar(value), applies))
            if applies is sp.true:
                break
        if not cases:
            raise node.error("none of the cases applies", RangeError)
        return sp.Piecewise(*cases)

    def _transform(self, node: Node) -> sp.Expr:
        arguments, sites = self._each(node.args), self.scope.sites
        if state := self.scope.state:
            if len(arguments) != len(state) or any(isinstance(a, sp.MatrixBase) for a in arguments):
                raise node.error(
                    f"{node.text} takes one argument for each of {', '.join(map(plain, state))}", RangeError
                )
            sites = sp.Integer(len(state))
        if sites is not None and not sites.is_Integer:
            raise node.error(f"{node.text} takes one argument for each site: give {sites} a value", SizeNeededError)
        if len(arguments) != sites or any(isinstance(a, sp.MatrixBase) for a in arguments):
            raise node.error(f"{node.text} takes one argument for each site: {sites}, not {len(arguments)}", RangeError)
        return (queries.JointPGF if node.text == "G" else queries.JointLST)(*arguments)

    def _moment(self, node: Node) -> sp.Expr:
        start = len(self.record.constants)
        moment = self._averaged(node)
        if not moment.has(queries.RandomVariable) and not self.scope.declares:
            self._check_constant_mean(node, self.record.constants[start:])
        return moment

    def _check_constant_mean(self, node: Node, constants: list[str]) -> None:
        """Refuse a mean with only `constants` in it: whoever writes E[S] takes S for a random time."""
        scope, operand = self.scope, node.args[0]
        trees = [node, *(definition.body for definition in scope.notation_in([node]))]
        names = [part for tree in trees for part in tree.walk() if part.kind == "name"]
        if any(name.text in scope.observables and not scope.is_parameter(full_name(name)) for name in names):
            return  # the variables have dropped out, as L_0 does
        if node.text == "E" and operand.kind == "name" and self._definition(full_name(operand)) is not None:
            return  # notation that stands for a mean
        if not constants or scope.fixed_times.intersection(constants):
            return
        if name := next(filter(scope.is_parameter, constants), None):
            raise node.error(
                f"{name} is a constant parameter of the model, and there is no random variable in this "
                f"{node.text}(...). If {name} is a rate, the mean time is 1/{name}"
            )
        raise node.error(f"the model has no random variable {constants[0]}. It has {', '.join(scope.observables)}")

    def _averaged(self, node: Node) -> sp.Expr:
        inside, items = replace(self, averaging=True), node.args
        given = sp.true
        if items[-1].kind == "given":
            given, items = sp.And(*inside._each(items[-1].args, events=True)), items[:-1]
        if node.text == "P":
            return queries.Probability(sp.And(*inside._each(items, events=True)), given)
        wanted = 2 if node.text in ("Cov", "Corr") else 1
        if len(items) != wanted:
            count = "one argument" if wanted == 1 else "two arguments"
            raise node.error(f"{node.text} takes {count}, not {len(items)}")
        if node.text == "E" and isinstance(matrix := inside.value(items[0]), sp.MatrixBase):
            return matrix.applyfunc(lambda entry: queries.Expectation(entry, given))
        operands = [matrix] if node.text == "E" else map(inside.scalar, items)
        return queries.MOMENTS[node.text](*operands, given)

    def _calculus(self, node: Node) -> sp.Expr:
        kind, (body, *rest) = node.text, node.args
        if len(rest) == 1 and rest[0].kind == "list":  # SymPy's own spelling: Sum(q, (k, a, b))
            rest = list(rest[0].args)
        counts, usage = _USAGE[kind]
        if len(rest) not in counts or rest[0].kind != "name":
            raise node.error(f"write {kind}(q, {usage}), where {usage[0]} is a name")
        if kind in ("sum", "prod"):
            over = sp.Sum if kind == "sum" else sp.Product
            self._check_index(rest[0], body)
            return self._over(node, over, body, full_name(rest[0]), self.index(rest[1]), self.index(rest[2]))
        if kind == "diff":
            return self._derivative(body, rest)
        if kind == "series":
            return self._series(body, rest)
        name = self._name_to_vary(rest[0])
        points = [self.scalar(arg) for arg in rest[1:]]
        variable = self._variable(rest[0], name, ends=points if kind == "integrate" else ())
        variable, inner = self._varied(body, rest[0], name, variable, points)
        return _entrywise(queries.Integral if kind == "integrate" else queries.Limit, inner, variable, *points)

    def _derivative(self, body: Node, rest: list[Node]) -> sp.Expr:
        """Build diff(q, x) or diff(q, x, order). It is taken at the value of x, if x has one."""
        name = self._name_to_vary(rest[0])
        order = self.scalar(rest[1]) if len(rest) > 1 else sp.S.One
        variable = self._variable(rest[0], name)
        point = self.scalar(rest[0])
        variable, inner = self._varied(body, rest[0], name, variable, [point])
        if not order.is_Integer or not 0 <= order <= _HIGHEST_DERIVATIVE:
            problem = f"the order of a derivative must be a whole number up to {_HIGHEST_DERIVATIVE}"
            raise rest[1].error(problem, SizeNeededError)
        return _entrywise(queries.Derivative, inner, variable, order, point)

    def _series(self, body: Node, rest: list[Node]) -> sp.Expr:
        """Build series(q, x, order), perhaps with the name of a way to sum it."""
        name = self._name_to_vary(rest[0])
        order = self.scalar(rest[1])
        variable, inner = self._varied(body, rest[0], name, self._variable(rest[0], name), [])
        if not self.index(rest[1]).is_Integer or order < 0:
            raise rest[1].error("the order of a series must be a whole number, 0 or more", SizeNeededError)
        words = [part.text for arg in rest[2:] for part in arg.walk() if part.kind == "name"] or ["partial"]
        return queries.SeriesSum(inner, variable, order, Str("-".join(words)), self.scalar(rest[0]))

    def _name_to_vary(self, node: Node) -> str:
        """Return the name in which a derivative, a limit, an integral or a series is taken, if it can vary."""
        name, index = self._subscript(node)
        sites = self.scope.sites
        if index is not None and index.free_symbols:
            raise _needs_site(node, index)
        if stem(name) in self.scope.families and sites is not None and sites.free_symbols:
            raise _needs_site(node, sites)
        if name not in self.bound and (stem(name) in self.scope.observables or self._definition(name) is not None):
            raise node.error(f"{name} is not a free variable or a parameter, so it cannot vary")
        return name

    def _variable(self, node: Node, name: str, ends: Sequence[sp.Expr] = ()) -> sp.Symbol:
        """Return the symbol for a name that varies. That of an integral takes its range from the `ends`."""
        if self.scope.is_parameter(name) and name not in self.bound:
            return self._symbol(node, name)
        if ends:
            within = {"nonnegative": True} if all(end.is_extended_nonnegative for end in ends) else {"real": True}
            return sp.Symbol(self._unused(name, set().union(*(end.free_symbols for end in ends))), **within)
        if name in self.bound and str(self.bound[name]) == name:
            return self.bound[name]
        unused = self._unused(name, set())
        return self.arguments.get(unused, sp.Symbol(unused))

    def _varied(
        self, body: Node, node: Node, name: str, variable: sp.Symbol, points: list[sp.Expr]
    ) -> tuple[sp.Symbol, sp.Expr]:
        """Return the variable that `node` names, in a range that reaches the `points`, and `body` built in it."""
        variable, inner = self._varying(node, name)._reaching(points, name, variable, body)
        if self.scope.has_members(stem(name)):
            sites = [own.args[1] for own in inner.atoms(queries.RandomVariable)]
            sites += [item.indices[0] for item in inner.atoms(sp.Indexed)]
            if symbolic := [site for site in sites if site.free_symbols]:
                raise _needs_site(node, symbolic[0])
        return variable, inner

    def _check_index(self, index: Node, body: Node) -> None:
        """Refuse a sum that can only be meant to vary a parameter of the model, which an index does not do."""
        if not self.scope.is_parameter(name := full_name(index)):
            return
        trees = [body, *(definition.body for definition in self.scope.notation_in([body]))]
        if name in _COUNTING_LETTERS:
            places = trees
        else:
            places = [part for part in body.walk() if part.kind == "subscript" or part.text in queries.MOMENTS]
        is_used = any(part.kind == "name" and part.text == index.text for place in places for part in place.walk())
        has_mean = any(part.kind == "call" and part.text in queries.MOMENTS for tree in trees for part in tree.walk())
        if has_mean and not is_used:
            raise index.error(f"{name} is a parameter of the model, and a sum or product cannot vary it")

    def _reaching(self, points: list[sp.Expr], name: str, variable: sp.Symbol, body: Node) -> tuple[sp.Symbol, sp.Expr]:
        """Build `body` in `variable`, or in a real one if a point may be negative and no query confines it."""
        built = self._in_variable(name, variable, body)
        if built.has(queries.Query) or all(p is sp.oo or p == variable or is_nonnegative(p) for p in points):
            return variable, built
        real = sp.Symbol(variable.name, real=True)
        return real, self._in_variable(name, real, body)

    def _in_variable(self, name: str, variable: sp.Symbol, body: Node) -> sp.Expr:
        """Build `body` with `variable` for `name`, also where a value or notation brings that name in."""
        built = self.binding(name, variable).value(body)
        outer = sp.Tuple(*self.bound.values()).free_symbols
        return built.xreplace({symbol: variable for symbol in built.free_symbols - outer if str(symbol) == name})

    def _varying(self, node: Node, name: str) -> "Builder":
        """Return the builder for a formula in which `name` varies, and with it the values that were given in it."""
        scope = self.scope
        tied = [key for key, formula in scope.ties.items() if name in map(str, formula.free_symbols)]
        if not tied or name not in scope.values or name in self.bound:
            return self
        if not scope.is_parameter(name):
            raise node.error(f"{name} cannot vary here, since it has a value and {tied[0]} is given in terms of it")
        return replace(self, scope=replace(scope, values=released(scope.values, scope.ties, name)))


def _entrywise(operation: type[queries.Calculus], body: sp.Expr, *rest: sp.Expr) -> sp.Expr:
    if isinstance(body, sp.MatrixBase):
        return body.applyfunc(lambda entry: operation(entry, *rest))
    return operation(body, *rest)


def _needs_site(node: Node, site: sp.Expr) -> Exception:
    return node.error(f"to vary the rate of one site, give {free_names(site)} a value", SizeNeededError)


def _span(node: Node, low: int, high: sp.Integer, dots: bool = False) -> list[sp.Integer]:
    if high - low >= limits.SUM_TERMS:
        problem = f"this has more terms than the limit of {limits.SUM_TERMS:,}"
        raise LimitError(pointing(node.source, node.start, problem))
    if dots and high - low < -1:
        raise node.error("the terms beside these dots overlap at this size", RangeError)
    return [sp.Integer(k) for k in range(low, int(high) + 1)]
