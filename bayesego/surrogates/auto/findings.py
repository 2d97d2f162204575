"""What the draws say about the response."""

from bayesego._types import Array
from bayesego.surrogates.auto import layout as at


def parameters(models: Array, dim: int) -> dict[str, Array]:
    return {"warp": models[..., at.WARP], "rate": at.by_input(models, at.RATE, dim)}
