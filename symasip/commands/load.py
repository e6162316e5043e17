"""The `load` function."""

from symasip.families.files import ModelLike, read_model
from symasip.models.base import Model


def load(source: ModelLike) -> Model:
    """Return the model in a TOML file, or given by a short form such as `asip:3` or by a file's keys.

    >>> [str(parameter) for parameter in load("asip:2").parameters]
    ['lambda', 'mu_1', 'mu_2']
    """
    return read_model(source)
