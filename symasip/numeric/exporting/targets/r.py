"""Base R."""

from symasip.numeric.exporting.language import COMMON, Function, Language, words

_BESSEL = """\
scaled_besseli <- function(v, x) {
  stopifnot(abs(x) <= 1e5)  # beyond this, besselI returns 0
  ifelse(x < 0, (-1)^v, 1) * besselI(abs(x), v, expon.scaled = TRUE)
}"""
_RESERVED = """
    break else for function if in next repeat while TRUE FALSE NULL NA NA_(integer|real|complex|character)_ T F D I
    gamma beta sum prod return list lapply mapply Map Reduce length simplify2array stopifnot besselI blank points unlist
    at_point
"""


class R(Language):
    title = "R"
    arrays = True
    usage = "The arguments are numbers, vectors or arrays, and are recycled."
    indent = "  "
    reserved = words(_RESERVED)
    spellings = COMMON | {
        "ceiling": "ceiling({0})",
        "re": "Re({0})",
        "Max": "pmax({0}, {1})",
        "Min": "pmin({0}, {1})",
        "And": "{0} & {1}",
        "Or": "{0} | {1}",
        "ImaginaryUnit": "1i",
        "loggamma": "lgamma({0})",
        "scaled_besseli": "scaled_besseli({0}, {1})",
        "Piecewise": "ifelse({0}, {1}, {2})",
        "Indexed": "{0}[{1}]",
        "Matrix": "rbind({all})",
        "row": "c({all})",
        "assign": "{0} <- {1}",
        "for": "for ({0} in seq({1}, length.out = max(0, {2} - {1} + 1)) + 0) {{",
        "RootSum": "for ({0} in polyroot(rev(c({1})))) {{",
        "are real": "!is.complex(c({all}))",
        "if": "if ({0}) {{",
        "elif": "}} else if ({0}) {{",
        "else": "}} else {{",
        "end": "}}",
    }

    def framed(self, function: Function) -> list[str]:
        scalars, body = ", ".join(function.scalars), [*function.body, function.result]
        if function.pointwise and scalars:
            body = [*self.wrapped(f"at_point <- function({scalars}) {{"), *self.indented(body), "}"]
            body += self.assignment("points", f"Map(at_point, {scalars})")
            stacked = "if (length(points) == 1) points[[1]] else simplify2array(points)"
            body.append(stacked if "Matrix" in function.used else "blank + unlist(points)")
        elif scalars:
            body[-1] = f"blank + ({function.result})" if not function.result.isidentifier() else f"blank + {body[-1]}"
        converted = [f"{argument} <- {argument} + 0" for argument in function.vectors]
        if scalars:
            converted += [
                "# Give all arguments one shape, in double precision.",
                *self.assignment("blank", f"0 * Reduce(`+`, lapply(list({scalars}), is.na))"),
                *(f"{argument} <- {argument} + blank" for argument in function.scalars),
            ]
        helpers = _BESSEL.splitlines() if "scaled_besseli" in function.used else []
        return [
            *(f"# {line}" for line in function.comment),
            *self.wrapped(f"{function.name} <- function({', '.join(function.arguments)}) {{"),
            *self.indented([*helpers, *converted, *body]),
            "}",
        ]
