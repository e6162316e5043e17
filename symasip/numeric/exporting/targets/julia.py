"""Julia. The function takes one point, and the dot of a call broadcasts it."""

from symasip.numeric.exporting.language import COMMON, Function, Language, words

_ROOTS = """\
# The eigenvalues of the companion matrix, from the coefficients of the highest power down.
function polynomial_roots(c)
    n = length(c) - 1
    return eigvals([i == 1 ? -c[j + 1] / c[1] : float(i == j + 1) for i in 1:n, j in 1:n])
end
"""
_RESERVED = """
    abstract baremodule begin break catch const continue do else elseif end export false finally for function global
    if import in isa let local macro module mutable outer primitive public quote return struct true try type using
    where while nothing missing float length eigvals gamma beta zeta eta digamma besseli sum prod Base Core Main I
    LinearAlgebra SpecialFunctions
"""


class Julia(Language):
    title = "Julia"
    usage = "The arguments are numbers; call the function with a dot for arrays, with Ref around a vector."
    reserved = words(_RESERVED)
    spellings = COMMON | {
        "ImaginaryUnit": "im",
        "atan2": "atan({0}, {1})",
        "loggamma": "loggamma({0})",
        "scaled_besseli": "besselix({0}, {1})",
        "Piecewise": "({0} ? {1} : {2})",
        "Indexed": "{0}[Int({1})]",
        "Matrix": "float(vcat({all}))",
        "row": "hcat({all})",
        "for": "for {0} in float({1}):{2}",
        "RootSum": "for {0} in polynomial_roots([{1}])",
        "are real": "all(isreal, [{all}])",
        "if": "if {0}",
        "elif": "elseif {0}",
    }

    def framed(self, function: Function) -> list[str]:
        roots, imports = "RootSum" in function.used, []
        if roots:
            imports.append("using LinearAlgebra: eigvals")
        if function.used & {"loggamma", "scaled_besseli"}:
            imports.append("using SpecialFunctions: besselix, loggamma")
        if imports:
            imports.append("")
        converted = [f"{argument} = float({argument})" for argument in function.arguments]
        return [
            *imports,
            *(_ROOTS.split("\n") if roots else []),
            *(f"# {line}" for line in function.comment),
            *self.wrapped(f"function {function.name}({', '.join(function.arguments)})"),
            *self.indented([*converted, *function.body, f"return {function.result}"]),
            "end",
        ]
