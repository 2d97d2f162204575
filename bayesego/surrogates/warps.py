from bayesego.surrogates.transforms import LogWarp, Warp

__all__ = ["LogWarp", "Warp"]
