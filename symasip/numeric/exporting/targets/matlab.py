"""MATLAB from R2016b, with no toolbox, and Octave."""

from symasip.numeric.exporting.language import COMMON, Function, Language, words

_CHOOSE = """
function value = choose(condition, yes, no)
    blank = zeros(size(condition + yes + no));
    value = no + blank;
    yes = yes + blank;
    chosen = (condition + blank) > 0;
    value(chosen) = yes(chosen);
end
"""
_RESERVED = """
    break case catch classdef continue do else elseif end end(for|function|if|while|switch|parfor|_try_catch) for
    function global if otherwise parfor persistent return spmd switch try until while unwind_protect arguments
    true false inf nan eps ans nargin nargout varargin varargout gamma beta psi sum prod double zeros size reshape
    arrayfun value blank points at_point
"""


class Matlab(Language):
    title = "MATLAB"
    arrays = True
    usage = "The arguments are numbers or arrays of compatible sizes."
    continuation = " ..."
    reserved = words(_RESERVED)
    spellings = COMMON | {
        "!=": "{0} ~= {1}",
        "And": "{0} & {1}",
        "Or": "{0} | {1}",
        "Not": "~({0})",
        "Pow": "{0}.^{1}",
        "times": " .* ",
        "over": " ./ ",
        "ImaginaryUnit": "1i",
        "loggamma": "gammaln({0})",
        "scaled_besseli": "besseli({0}, {1}, 1)",
        "Piecewise": "choose({0}, {1}, {2})",
        "Indexed": "{0}({1})",
        "Matrix": "vertcat({all})",
        "row": "[{all}]",
        "assign": "{0} = {1};",
        "for": "for {0} = {1}:{2}",
        "RootSum": "for {0} = transpose(roots([{1}]))",
        "are real": "isreal([{all}])",
        "if": "if {0}",
        "elif": "elseif {0}",
    }

    def framed(self, function: Function) -> list[str]:
        arguments = ", ".join(function.arguments)
        body, inner = [*function.body, f"value = {function.result};"], []
        if function.pointwise and function.scalars:
            inner = ["", *self.wrapped(f"function value = at_point({arguments})"), *self.indented(body), "end"]
            body = self._at_each_point(function)
        elif "scaled_besseli" in function.used and len(function.scalars) > 1:  # besseli does not broadcast
            body = [*self._broadcast(function), *body]
        return [
            *self.wrapped(f"function value = {function.name}({arguments})"),
            *(f"% {line}" for line in function.comment),
            *self.indented([*(f"{argument} = double({argument});" for argument in function.arguments), *body]),
            "end",
            *inner,
            *(_CHOOSE.splitlines() if "Piecewise" in function.used else []),
        ]

    def _broadcast(self, function: Function) -> list[str]:
        blank = self.assignment("blank", f"zeros(size({' + '.join(function.scalars)}))")
        return [*blank, *(f"{argument} = {argument} + blank;" for argument in function.scalars)]

    def _at_each_point(self, function: Function) -> list[str]:
        scalars, arguments = ", ".join(function.scalars), ", ".join(function.arguments)
        shape = "[size(points{1}), size(points)]" if "Matrix" in function.used else "size(points)"
        each = f"arrayfun(@({scalars}) at_point({arguments}), {scalars}, 'UniformOutput', false)"
        return [
            *self._broadcast(function),
            *self.assignment("points", each),
            f"value = reshape([points{{:}}], {shape});",
        ]
