"""Names for the symbols that a derivation brings in, unlike any that the user has taken."""

from collections.abc import Iterable


def fresh_name(*choices: str, taken: Iterable[object]) -> str:
    """Return the first of `choices` that is free, or else the first of them with its initial repeated.

    >>> fresh_name("i", "l", taken=["i"]), fresh_name("z_1", taken=["z_1", "zz_1"])
    ('l', 'zzz_1')
    """
    names = set(map(str, taken))
    for name in choices:
        if name not in names:
            return name
    name = choices[0]
    while name in names:
        name = name[0] + name
    return name


def fresh_stem(stem: str, taken: Iterable[object]) -> str:
    """Return a stem that is free by itself and with any index.

    >>> fresh_stem("w", ["w_1"])
    'ww'
    """
    return fresh_name(stem, taken=(str(name).partition("_")[0] for name in taken))
