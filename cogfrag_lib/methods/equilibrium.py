"""`equilibrium`."""

from ..exact.equilibria import known_equilibrium
from ..exact.size_law import SizeLaw
from ..models.model import Model, checked_model


def equilibrium(model: Model) -> SizeLaw:
    """The equilibrium of a model with a closed form."""
    law = known_equilibrium(checked_model(model))
    if law is None:
        raise ValueError(f"model must have a known equilibrium, not {model}")
    return law
