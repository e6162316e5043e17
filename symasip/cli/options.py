"""The arguments and options that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from symasip.runtime.errors import InputError

Model = Annotated[str, Argument(metavar="MODEL", help="A model file, or asip:N for the classical N-site ASIP.")]
Query = Annotated[str, Argument(metavar="QUERY", help="A query in plain text or LaTeX, such as 'Var(X_2)'.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Give a parameter or an argument a value. Repeatable.")
]
Let = Annotated[
    list[str] | None, Option("--let", metavar="DEFINITION", help="Add notation, as in 'rho = lambda/mu_1'. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Digits = Annotated[int, Option("--digits", metavar="D", help="Significant digits of a value.")]
Method = Annotated[str | None, Option("--method", metavar="M", help="Force a method; 'symasip methods' lists them.")]
TimeLimit = Annotated[float, Option("--time-limit", metavar="SECONDS", help="Give up on a query or claim after this.")]
Jobs = Annotated[int, Option("--jobs", "-j", metavar="N", help="Split the work over N processes.")]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Split the work over a Dask cluster.")]
Seed = Annotated[int, Option("--seed", metavar="S", help="The same seed gives the same estimate.")]
Source = Annotated[str, Argument(metavar="MODEL|FILE", help="A model, or a derivation file, or a shipped one's name.")]


def common(assignments: list[str] | None, let: list[str] | None, digits: int) -> dict[str, Any]:
    """Return the keywords that every function of the package takes."""
    values: dict[str, str] = {}
    for assignment in assignments or ():
        name, sign, value = (piece.strip() for piece in assignment.partition("="))
        if not (name and sign and value):
            raise InputError(f"--set needs NAME=VALUE, as in --set lambda=1/2, and not '{assignment}'")
        if name in values:
            raise InputError(f"--set gives {name} twice")
        values[name] = value
    return {"values": values, "let": let or (), "digits": digits}
