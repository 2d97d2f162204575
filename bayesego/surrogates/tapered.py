from bayesego.surrogates.transforms import TaperedWarp

__all__ = ["TaperedWarp"]
