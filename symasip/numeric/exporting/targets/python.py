"""Python with NumPy, and with SciPy or mpmath where a special function needs it."""

import builtins
import keyword

from symasip.numeric.exporting.language import COMMON, WIDTH, Function, Language, words

_FLOATS = '''
def _floats(*arrays):
    """Convert to double precision, since integer arrays wrap round."""
    return [np.asarray(x, complex if np.iscomplexobj(x) else float) for x in arrays]
'''
_EACH = '''
def _each(function, *arrays):
    """Apply a function of one point to all points of the broadcast arrays."""
    arrays = np.broadcast_arrays(*arrays)
    shape = arrays[0].shape if arrays else ()
    values = np.array([function(*(x[i] for x in arrays)) for i in np.ndindex(shape)]) * 1.0
    return values.reshape(shape + values.shape[1:])[()]
'''
_BY_MPMATH = """
def _by_mpmath(function, order, x):
    return np.real_if_close(np.vectorize(function, otypes=[complex])(order, x))[()]
"""


class Python(Language):
    title = "Python"
    arrays = True
    usage = "The arguments are numbers or arrays, and broadcast."
    reserved = "|".join([*keyword.kwlist, *(n for n in dir(builtins) if n[0] != "_"), words("mpmath at_point")])
    spellings = COMMON | {
        **{name: f"np.{name}({{0}})" for name in ("exp", "log", "sqrt", "sin", "cos", "floor")},
        "ceiling": "np.ceil({0})",
        "atan2": "np.arctan2({0}, {1})",
        "Abs": "np.abs({0})",
        "re": "np.real({0})",
        "Max": "np.maximum({0}, {1})",
        "Min": "np.minimum({0}, {1})",
        "And": "{0} & {1}",
        "Or": "{0} | {1}",
        "Not": "np.logical_not({0})",
        "Pow": "{0}**{1}",
        "Pi": "np.pi",
        "Infinity": "np.inf",
        "NaN": "np.nan",
        "ImaginaryUnit": "1j",
        "loggamma": "special.gammaln({0})",
        "scaled_besseli": "special.ive({0}, {1})",
        "polylog": "_by_mpmath(mpmath.polylog, {0}, {1})",
        "expint": "_by_mpmath(mpmath.expint, {0}, {1})",
        "Piecewise": "np.where({0}, {1}, {2})",
        "Indexed": "{0}[int({1}) - 1]",
        "from zero": "{0}[{1}]",
        "Matrix": "np.array([{all}])",
        "row": "[{all}]",
        "for": "for {0} in np.arange({1}, {2} + 1.0):",
        "RootSum": "for {0} in np.roots([{1}]):",
        "are real": "np.isrealobj([{all}])",
        "if": "if {0}:",
        "elif": "elif {0}:",
        "else": "else:",
        "end": "",
    }

    def wrapped(self, statement: str) -> list[str]:
        head, equals, value = statement.partition(" = ")
        if len(statement) <= WIDTH or statement.startswith(("def ", "for ", "return ", "[")):
            return super().wrapped(statement)
        if not equals:
            head, _, test = statement.partition(" ")
            return super().wrapped(f"{head} ({test[:-1]}):")
        return [f"{head} = (", *(self.indent + line.lstrip() for line in super().wrapped(value)), ")"]

    def framed(self, function: Function) -> list[str]:
        used, arguments, scalars = function.used, ", ".join(function.arguments), function.scalars
        if function.pointwise:
            head = self.wrapped(f"def at_point({', '.join(scalars)}):")
            inner = self.indented([*function.body, f"return {function.result}"])
            body = ["", *head, *inner, "", *self.wrapped(f"return _each({', '.join(['at_point', *scalars])})")]
        else:
            value = f"np.asarray({function.result})[()]" if "Piecewise" in used else function.result
            body = [*function.body, f"return {value if arguments else f'np.float64(0) + ({value})'}"]
        first, *others = function.comment
        converted = self.wrapped(f"[{arguments}] = _floats({arguments})") if arguments else []
        needs_mpmath = bool(used & {"polylog", "expint"})
        helpers = {_FLOATS: bool(arguments), _EACH: function.pointwise, _BY_MPMATH: needs_mpmath}
        opening = ["import mpmath"] if needs_mpmath else []
        opening.append("import numpy as np")
        if used & {"loggamma", "scaled_besseli"}:
            opening.append("from scipy import special")
        opening += ["", ""]
        if used & {"Piecewise", "log"}:
            opening.append('@np.errstate(divide="ignore", invalid="ignore")')
        return [
            *opening,
            *self.wrapped(f"def {function.name}({arguments}):"),
            *self.indented([f'"""{first}', *others, '"""', *converted, *body]),
            *(line for helper, needed in helpers.items() if needed for line in ["", *helper.splitlines()]),
        ]
