"""Sampling an emulator's posteriors again, with other settings of their surrogates."""

import copy
import dataclasses
from typing import Any

import numpy as np

from bayesego._types import Seed
from bayesego.emulator.curves.blocks import Block
from bayesego.emulator.emulator import Emulator
from bayesego.emulator.features import FeaturePosterior
from bayesego.surrogates.advice import with_settings
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.censoring.wrapper import sides_of
from bayesego.surrogates.fitting import fit_composed


def resampled(emulator: Emulator, rng: Seed, **settings: Any) -> Emulator:
    """A copy, refitted where the settings change a fit. It keeps bases, transforms and context."""
    generator = np.random.default_rng(rng)

    def of_block(block: Block) -> Block:
        return dataclasses.replace(block, fits=[again(fit) for fit in block.fits])

    def again(fit: Posterior) -> Posterior:
        if (model := with_settings(fit.surrogate, **settings)) == fit.surrogate:
            return fit
        if isinstance(fit, FeaturePosterior):
            return FeaturePosterior(of_block(fit.block), fit.table, fit.data, fit.reading)
        return fit_composed(model, fit.data, emulator.space, generator, censored=sides_of(fit))

    other = copy.copy(emulator)
    other.blocks = [of_block(block) for block in emulator.blocks]
    vars(other).pop("_description", None)
    return other
