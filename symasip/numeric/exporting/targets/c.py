"""C99, with nothing beyond its mathematical library."""

from symasip.numeric.exporting.language import COMMON, Function, Language, words

_BESSEL = """\
// exp(-|x|) I_v(x): by the asymptotic series for large x, and by the power series elsewhere.
static double scaled_besseli(double v, double x)
{
    double term = 1.0, sum = 1.0;
    if (v == floor(v)) v = fabs(v);
    if (x < 0.0) return pow(-1.0, v) * scaled_besseli(v, -x);
    if (x == 0.0) return pow(0.0, v);
    if (x > 30.0 + v * v) {
        for (double k = 1.0; fabs(term) > 1e-17; k++) {
            term *= ((2.0 * k - 1.0) * (2.0 * k - 1.0) - 4.0 * v * v) / (8.0 * k * x);
            sum += term;
        }
        return sum / sqrt(2.0 * 3.141592653589793 * x);
    }
    double scale = v * log(x / 2.0) - lgamma(v + 1.0) - x;
    for (double k = 1.0; k < -v || fabs(term) > 1e-17 * fabs(sum); k++) {
        term *= x * x / (4.0 * k * (k + v));
        sum += term;
        if (fabs(sum) > 1e100) {
            term /= 1e100;
            sum /= 1e100;
            scale += log(1e100);
        }
    }
    return (v < -1.0 ? pow(-1.0, floor(v + 1.0)) : 1.0) * copysign(exp(scale + log(fabs(sum))), sum);
}
"""
_KEYWORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default do double else enum extern false
    float for goto if inline int long nullptr register restrict return short signed sizeof static static_assert struct
    switch thread_local true typedef typeof union unsigned void volatile while main linux unix errno I complex abs div
    exit free time signal index rand random printf signgam math_errhandling float_t double_t MAXFLOAT HUGE HUGE_VAL[FL]?
    M_(E|LN2|LN10|LOG2E|LOG10E|PI|PI_[24]|[12]_PI|2_SQRTPI|SQRT2|SQRT1_2) FP_[A-Z]+ FP_ILOGB0 MATH_ERR[A-Z]+
    fpclassify signbit is(finite|inf|nan|normal|unordered|greater|greaterequal|less|lessequal|lessgreater)
"""
# What the other standard headers define, since the file may be included beside any of them.
_HEADERS = r"""
    NULL EOF BUFSIZ FILE DIR stdin stdout stderr EDOM ERANGE EILSEQ assert offsetof imaginary noreturn NDEBUG WEOF
    and and_eq bitand bitor compl not not_eq or or_eq xor xor_eq va_(list|start|arg|end|copy) [a-z0-9_]{3,}_t jmp_buf
    L_(tmpnam|ctermid|cuserid) P_tmpdir (BIG|LITTLE|PDP)_ENDIAN BYTE_ORDER CLOCKS_PER_SEC CHAR_BIT DECIMAL_DIG NSIG
    [A-Z0-9_]{3,}_(MAX|MIN|WIDTH) (SEEK|EXIT|FLT|DBL|LDBL|LC|FE|SIG|SA|SI|CLOCK|TIME|ATOMIC)_[A-Z0-9_]+
    (PRI|SCN)[a-zX]\w+ SIG[A-Z0-9]{2,} E[A-Z2][A-Z0-9]+ W(NOHANG|UNTRACED|STOPPED|EXITED|CONTINUED|NOWAIT)
    NFDBITS FD_SETSIZE
"""
# The functions of those headers whose names a user might choose.
_DECLARED = """
    remove rename clock system raise abort labs ldiv qsort getc putc gets puts getchar putchar scanf rewind perror
    malloc calloc realloc atoi atof atol srand select read write open close link pause sleep sync pipe alarm wait kill
    f(open|close|read|write|flush|seek|tell|eof|error|printf|scanf|gets|puts|getc|putc) s(n?printf|scanf) uint ulong
    str(len|n?cpy|n?cat|n?cmp|r?chr|str|tok|tod|tol) mem(cpy|set|cmp|move|chr) is(alpha|digit|space|upper|lower)
"""
_LIBRARY = """
    a?(sin|cos|tan)h? atan2 exp exp2 exp10 expm1 log log2 log10 log1p i?logb pow sqrt cbrt hypot erfc? [lt]?gamma
    [jy][01n] fabs fmax fmin fma fdim fmod modf frexp ldexp scalbl?n scalb ceil floor trunc l{0,2}round l{0,2}rint
    nearbyint remainder remquo drem copysign nan nextafter nexttoward finite significand
"""


class C(Language):
    title = "C"
    usage = "Compile as C99 or later, and link with -lm."
    whole_number = "{0}.0"
    # No macro ends like a renamed argument, in an underscore and perhaps a number.
    reserved = rf"{words(_KEYWORDS)}|(?!.*_\d*$)({words(_HEADERS)})|{words(_DECLARED)}|({words(_LIBRARY)})[fl]?"
    spellings = {name: spelling for name, spelling in COMMON.items() if name != "re"} | {
        "Abs": "fabs({0})",
        "Max": "fmax({0}, {1})",
        "Min": "fmin({0}, {1})",
        "Pow": "pow({0}, {1})",
        "Pi": "3.141592653589793",
        "Infinity": "INFINITY",
        "NaN": "NAN",
        "loggamma": "lgamma({0})",
        "scaled_besseli": "scaled_besseli({0}, {1})",
        "Piecewise": "({0} ? {1} : {2})",
        "assign": "{0} = {1};",
        "constant": "const double {0} = {1};",
        "variable": "double {0} = {1};",
        "declare": "double {0};",
        "for": "for (double {0} = {1}; {0} <= {2}; {0}++) {{",
        "if": "if ({0}) {{",
        "elif": "}} else if ({0}) {{",
        "else": "}} else {{",
        "end": "}}",
    }

    def framed(self, function: Function) -> list[str]:
        arguments = ", ".join(f"double {argument}" for argument in function.arguments) or "void"
        return [
            "#include <math.h>",
            "",
            *(_BESSEL.split("\n") if "scaled_besseli" in function.used else []),
            *(f"// {line}" for line in function.comment),
            *self.wrapped(f"double {function.name}({arguments})"),
            "{",
            *self.indented([*function.body, f"return {function.result};"]),
            "}",
        ]
