from bayesego._types import Array
from bayesego.surrogates import transforms
from bayesego.surrogates.transforms import ReciprocalWarp, standardise, warp_for

__all__ = ["ReciprocalWarp", "standardise", "warp_for"]

TRANSFORMS = (None, "log", "neglog", "reciprocal")
FORMULAS = {None: "y", "log": "ln y", "neglog": "-ln(-y)", "reciprocal": "-1/y"}


def applicable(y: Array) -> list[str | None]:
    return [None, *transforms.applicable(y)[1:]]
