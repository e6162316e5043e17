"""The Wolfram Language. Numbers stay exact, and formulas keep their derived form."""

from symasip.numeric.exporting.language import COMMON, Function, Language

_FUNCTIONS = ("Exp", "Log", "Sqrt", "Sin", "Cos", "Floor", "Ceiling", "Gamma", "Factorial", "Binomial")


class Mathematica(Language):
    title = "Mathematica"
    exact = True
    usage = "Give exact arguments and apply N to the result: machine numbers may underflow inside."
    indent = "  "
    reserved = "[A-Z].*"  # every built-in name starts with a capital
    spellings = COMMON | {
        **{name.lower(): f"{name}[{{all}}]" for name in (*_FUNCTIONS, "BesselI", "PolyLog")},
        "expint": "ExpIntegralE[{all}]",
        **{name: f"{name}[{{all}}]" for name in ("Abs", "Max", "Min", "Not")},
        "decimal": "{0}`{1}*^{2}",  # the digits, how many are known, and the power of ten
        "Pi": "Pi",
        "Infinity": "Infinity",
        "NaN": "Indeterminate",
        "ImaginaryUnit": "I",
        "Piecewise": "Piecewise[{{{{{1}, {0}}}}}, {2}]",
        "Indexed": "Indexed[{0}, {1}]",
        "Matrix": "{{{all}}}",
        "row": "{{{all}}}",
        "Sum": "Sum[{2}, {{{0}, {1}}}]",
        "Quadrature": "NIntegrate[{2}, {{{0}, {1}}}]",
        "Iterate": "Nest[Function[{0}, {1}], N[{2}], {3}]",
        "Hyper": "HypergeometricPFQ[{all}]",
        "hyp2f1": "Hypergeometric2F1[{all}]",
        "re": "Re[{0}]",
        "Product": "Product[{2}, {{{0}, {1}}}]",
        # Evaluate puts the values of the named parts into the functions, which hold their bodies.
        "RootSum": "RootSum[Function[{0}, Evaluate[Expand[FromDigits[{{{1}}}, {0}]]]], Function[{0}, Evaluate[{2}]]]",
        "assign": "{0} = {1};",
    }

    def identifier(self, name: str) -> str:
        text = super().identifier(name).replace("_", "")
        return f"var{text}" if text[0].isupper() else text

    def variant(self, name: str, number: int) -> str:
        return f"{name}v{number}"

    def framed(self, function: Function) -> list[str]:
        name, patterns = function.name, ", ".join(f"{argument}_" for argument in function.arguments)
        attributes = [] if function.vectors else [f"SetAttributes[{name}, Listable];"]
        return [
            "(*",
            *self.indented(function.comment),
            "*)",
            f"ClearAll[{name}];",
            *attributes,
            *self.wrapped(f"{name}[{patterns}] := Module[{{{', '.join(function.variables)}}},"),
            *self.indented([*function.body, function.result]),
            "];",
        ]
