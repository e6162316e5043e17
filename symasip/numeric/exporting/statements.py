"""The statements of an exported function: named parts, loops and cases."""

from collections.abc import Sequence

import sympy as sp

from symasip.algebra.program import Program
from symasip.numeric.exporting.calls import LOOPS, call, operations
from symasip.numeric.exporting.conjugates import in_real_arithmetic, negative_radicands
from symasip.numeric.exporting.expressions import Binding, Expressions, Text
from symasip.numeric.exporting.language import WIDTH, Function, Language, Names
from symasip.numeric.exporting.loops import as_loops
from symasip.numeric.exporting.ranges import in_range
from symasip.numeric.exporting.routine import Routine, comment_lines

_SHORT = 20  # characters


def function_of(routine: Routine, language: Language, name: str) -> Function:
    """Write the statements of `routine` in `language`."""
    program = routine.with_limits
    if not language.exact:
        program = in_range(in_real_arithmetic(program, routine.derivation, "RootSum" in language.spellings))
    elif negative_radicands(program, routine.derivation) and set(routine.derivation.arguments) <= routine.reals:
        program = Program(call("re", program.result), program.parts)
    program = program.map(lambda formula: as_loops(formula, language.exact))
    names = Names(language)
    name = names.claim(name)
    arguments = names.claim_all(list(routine.parameters))
    parts = names.claim_all([part.name for part, _ in program.parts])
    pointwise = not language.arrays or bool(operations(program.formulas) & {*LOOPS, "Matrix", "Indexed"})
    writer = _Statements(language, names, pointwise)
    symbols = {*routine.program.free_symbols, *routine.derivation.arguments, *routine.vectors.values()}
    symbols |= {s for symbol in symbols if isinstance(symbol, sp.Indexed) for s in symbol.free_symbols}
    writer.known = {symbol: arguments[str(symbol)] for symbol in symbols if str(symbol) in arguments}
    writer.find_repeats(program.formulas)
    for part, definition in program.parts:
        value = writer.of(definition) if definition in writer.known else writer.written(definition)
        writer.assign(parts[part.name], value.text, "constant")
        writer.known[part] = writer.known[definition] = parts[part.name]
    result = writer.of(program.result)
    if len(result.text) > WIDTH - 30:
        result = writer.named(result)
    remarks = [*routine.remarks(with_limits=True), *_on_arguments(routine, arguments, language)]
    return Function(
        name,
        [arguments[parameter] for parameter in routine.parameters],
        [arguments[parameter] for parameter in routine.parameters if parameter in routine.vectors],
        comment_lines(remarks),
        writer.lines,
        result.text,
        [*parts.values(), *writer.variables],
        writer.used,
        pointwise,
    )


def _on_arguments(routine: Routine, arguments: dict[str, str], language: Language) -> list[str]:
    if not arguments:
        return []
    sentences = [language.usage]
    sentences += [f"{arguments[name]} is a vector with one entry for each site." for name in sorted(routine.vectors)]
    renamed = [f"{new} is {old}" for old, new in arguments.items() if new not in (old, old.replace("_", ""))]
    if renamed:
        sentences.append(f"In the code, {', '.join(renamed)}.")
    return [" ".join(sentences)]


class _Statements(Expressions):
    def operation(self, name: str, operands: Sequence[sp.Basic]) -> Text:
        if name == "Iterate":
            return self._iteration(*operands)
        if name in (*LOOPS, "Quadrature"):
            return self._loop(name, operands[0], operands[1], operands[2:])
        if name == "Piecewise":
            return self._cases(list(operands[0::2]), list(operands[1::2]))
        if name == "Matrix":
            return self._matrix(int(operands[0]), operands[1:])
        return super().operation(name, operands)

    def _scope(self, expr: sp.Basic, bound: dict[sp.Basic, str] | None = None) -> tuple[list[str], Text]:
        """Return the statements and the value of `expr`. No name made for it is known outside."""
        outer = self.lines, self.known, self.repeated, self.may_assign
        visible = {key: name for key, name in self.known.items() if not (bound and key.has(*bound))}
        self.lines, self.known, self.may_assign = [], visible | (bound or {}), not self.language.exact
        self.find_repeats([expr])
        value, lines = self.of(expr), self.lines
        self.lines, self.known, self.repeated, self.may_assign = outer
        return lines, value

    def _short(self, value: Text) -> Text:
        return self.named(value) if len(value.text) > _SHORT else value

    def _block(self, head: str, lines: list[str]) -> None:
        self.lines += [*self.language.wrapped(head), *self.language.indented(lines)]

    def _end(self) -> None:
        self.lines += self.spelled("end").split()

    def _loop(self, kind: str, body: sp.Expr, variable: sp.Symbol, over: Sequence[sp.Expr]) -> Text:
        roots = kind == "RootSum"
        if roots and kind not in self.language.spellings:
            raise self.refusal(kind)
        if not self.language.exact and any(end.is_infinite for end in over):
            raise self.refusal("endless")
        index = self.names.claim("root" if roots else variable.name)
        texts = [self.of(operand) for operand in over]
        lines, term = self._scope(body, {variable: index})
        if self.language.exact:
            self.variables.append(index)
            return Text(self.spelled(kind, index, ", ".join(text.text for text in texts), term.text))
        if roots:
            head = self.spelled(kind, index, ", ".join(self._short(text).text for text in texts))
        else:
            head = self.spelled("for", index, *(self._short(text).within(Binding.PRODUCT) for text in texts))
        multiplies = kind == "Product"
        total = self.fresh("product" if multiplies else "total")
        step = self.spelled("times") + term.within(Binding.POWER) if multiplies else f" + {term.text}"
        if kind == "Series":  # the body is the ratio of each term to the one before
            self.assign(last := self.fresh("term"), "1.0", "variable")
            lines += self.language.assignment(last, last + self.spelled("times") + term.within(Binding.POWER))
            step = f" + {last}"
        self.assign(total, "1.0" if kind in ("Product", "Series") else "0.0", "variable")
        self._block(head, lines + self.language.assignment(total, total + step.replace(" + -", " - ", 1)))
        self._end()
        if roots and not sp.Tuple(body, *over).has(sp.I):
            self._make_real(total, sp.Tuple(body, *over).atoms(sp.Symbol) - {variable})
        return Text(total)

    def _iteration(self, body: sp.Expr, variable: sp.Symbol, start: sp.Expr, steps: sp.Integer) -> Text:
        first, name = self.of(start), self.fresh("root")
        lines, step = self._scope(body, {variable: name})
        if self.language.exact:
            return Text(self.spelled("Iterate", name, step.text, first.text, str(steps)))
        self.assign(name, self._floating(first), "variable")
        head = self.spelled("for", self.names.numbered("step"), "1", str(steps))
        self._block(head, lines + self.language.assignment(name, step.text))
        self._end()
        return Text(name)

    def _make_real(self, total: str, symbols: set[sp.Symbol]) -> None:
        """Drop the imaginary part that rounding leaves in a sum over conjugate roots."""
        real = self.language.assignment(total, self.spelled("re", total))
        if inputs := sorted(self.known[symbol] for symbol in symbols if symbol in self.known):
            self._block(self.spelled("if", self.spelled("are real", *inputs)), real)
            self._end()
        else:
            self.lines += real

    def _cases(self, values: list[sp.Expr], conditions: list[sp.Basic]) -> Text:
        if conditions[-1] is sp.true:
            conditions.pop()
        else:
            values.append(sp.nan)
        tests = [self.of(condition).text for condition in conditions]
        if self.pointwise:
            blocks, texts = zip(*map(self._scope, values), strict=True)
            long = len(tests) > 1 or sum(len(text.text) for text in texts) > WIDTH // 2
            if not self.language.exact and (long or any(blocks)):
                return self._branches(tests, blocks, texts)
        else:
            texts = tuple(self._short(self.of(value)) for value in values)
        value = texts[-1]
        for position, (test, text) in enumerate(reversed(list(zip(tests, texts[:-1], strict=True)))):
            value = self.named(value) if position and not self.language.exact else value
            value = Text(self.spelled("Piecewise", test, self._floating(text), self._floating(value)))
        return value

    def _floating(self, value: Text) -> str:
        """An integer would make a case an integer array, which has no negative powers."""
        return f"{value.text}.0" if value.text.lstrip("-").isdigit() and not self.language.exact else value.text

    def _branches(self, tests: list[str], blocks: Sequence[list[str]], texts: Sequence[Text]) -> Text:
        name = self.fresh("case")
        if "declare" in self.language.spellings:
            self.lines.append(self.spelled("declare", name))
        heads = [self.spelled("elif" if position else "if", test) for position, test in enumerate(tests)]
        for head, lines, text in zip([*heads, self.spelled("else")], blocks, texts, strict=True):
            self._block(head, lines + self.language.assignment(name, self._floating(text)))
        self._end()
        return Text(name)

    def _matrix(self, columns: int, entries: Sequence[sp.Expr]) -> Text:
        if "Matrix" not in self.language.spellings:
            raise self.refusal("Matrix")
        cells = [self._short(self.of(entry)).within(Binding.PRODUCT) for entry in entries]
        rows = [self.spelled("row", *cells[i : i + columns]) for i in range(0, len(cells), columns)]
        return Text(self.spelled("Matrix", *rows))
