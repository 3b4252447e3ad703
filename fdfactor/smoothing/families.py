"""The families of a response, by name."""

from typing import Any, Literal, TypeAlias, get_args

from .._support.checks import choice
from ..solvers.engine.families import Binomial, Gaussian, Poisson

Family: TypeAlias = Literal["gaussian", "binomial", "poisson"]
BY_NAME: dict[str, Any] = {"gaussian": Gaussian, "binomial": Binomial, "poisson": Poisson}
KNOWN_DOF = 1e8  # degrees of freedom, where the family fixes the variance


def family_name(family: Any) -> str:
    """Return the name of a family, given that or statsmodels' object."""
    if not hasattr(family, "link"):
        return choice(family, "family", get_args(Family))
    name = choice(type(family).__name__.lower(), "family", get_args(Family))
    if type(family.link) is not type(type(family)().link):
        raise ValueError(f'Only the usual link of each family is offered; give family="{name}".')
    return name
