"""Measurable quantities, and an emulator's predictions of them for given parameters."""

import dataclasses
import difflib
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesego._types import Array
from bayesego._wording import listing
from bayesego.analysis.calibration.observed import Observed, refuse_other_unit
from bayesego.emulator.curves.blocks import Block
from bayesego.emulator.curves.coupled import Coupled
from bayesego.emulator.curves.outputs import Outputs
from bayesego.errors import InputError, unknown
from bayesego.space import Space
from bayesego.space.penalties import are_unmistakable
from bayesego.surrogates.base import Posterior
from bayesego.surrogates.columns import checked
from bayesego.surrogates.joint import total_covariance
from bayesego.tables.names import match, stem

_COVARIED = 96  # points in one call for covariances, most of which are thrown away
_Block = TypeVar("_Block", bound=Block | Coupled)


@dataclasses.dataclass(frozen=True, eq=False)
class Probes:
    """Quantity i is `weights[i] @ outputs` at the settings in row i of `settings`.

    `groups` names its output or curve, and `positions` has its position on the curve, or NaN.
    """

    space: Space
    settings: pd.DataFrame
    groups: Array
    positions: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, rows: Array | slice) -> "Probes":
        parts = self.groups[rows], self.positions[rows], self.weights[rows]
        return Probes(self.space, self.settings.iloc[rows].reset_index(drop=True), *parts)

    def __add__(self, other: "Probes") -> "Probes":
        settings = pd.concat([self.settings, other.settings], ignore_index=True)
        fields = ("groups", "positions", "weights")
        arrays = (np.concatenate([getattr(self, f), getattr(other, f)]) for f in fields)
        return Probes(self.space, settings, *arrays)

    @classmethod
    def of_outputs(
        cls, space: Space, outputs: Outputs, settings: pd.DataFrame, columns: Array
    ) -> "Probes":
        """Some of the outputs, at each of some settings."""
        rows, each = np.arange(len(settings)).repeat(len(columns)), np.tile(columns, len(settings))
        weights = 1.0 * (each[:, None] == np.arange(len(outputs.names)))
        groups = np.array(outputs.groups, dtype=object)[each]
        table = settings.iloc[rows].reset_index(drop=True)
        return cls(space, table, groups, outputs.positions[each], weights)

    @cached_property
    def is_setting(self) -> Array:
        """Which columns of the unit cube are settings."""
        inputs = self.space.inputs
        return np.repeat(
            [name in self.settings for name in inputs], [i.width for i in inputs.values()]
        )

    @cached_property
    def sites(self) -> tuple[Array, Array]:
        """The distinct coded settings, and the index among them of each quantity's setting."""
        named = [(n, i) for n, i in self.space.inputs.items() if n in self.settings]
        coded = [i.encode(checked(n, i, self.settings[n])) for n, i in named]
        rows = np.hstack([*coded, np.zeros((len(self), 1))])
        sites, index = np.unique(rows, axis=0, return_inverse=True)
        return sites[:, :-1], index.ravel()

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        weights, index = np.unique(self.weights, axis=0, return_inverse=True)
        return weights, index.ravel()

    def points(self, parameters: Array) -> Array:
        """Each row of coded parameters at every distinct setting."""
        sites = self.sites[0]
        U = np.empty((len(parameters), len(sites), self.space.dim))
        U[..., self.is_setting], U[..., ~self.is_setting] = sites, parameters[:, None]
        return self.space.settled(U.reshape(-1, self.space.dim))

    def slopes(
        self, block: Block | Coupled, parameters: Array
    ) -> tuple[Array, Array, Array, Array]:
        """`block.linearised` for the quantities that depend on the block, and which those are."""
        (weights, which), (sites, site) = self._distinct, self.sites
        used = np.flatnonzero(weights[:, block.columns].any(axis=1))
        rows = np.flatnonzero(np.isin(which, used))
        found = block.linearised(self.points(parameters), weights[np.ix_(used, block.columns)])
        shape, probe = (len(parameters), len(sites)), np.searchsorted(used, which[rows])
        mean = found.mean.reshape(*shape, -1)[:, site[rows], probe]
        slopes = found.slopes.mT.reshape(*shape, len(used), -1)[:, site[rows], probe]
        return mean, slopes, found.leftover[:, probe], rows

    def depending_on(self, blocks: Sequence[_Block]) -> list[_Block]:
        return [block for block in blocks if self.weights[:, block.columns].any()]

    def emulated(self, blocks: Sequence[Block | Coupled], parameters: Array) -> tuple[Array, Array]:
        """The simulator's mean and full covariance, for each row of parameters."""
        n, (sites, site) = len(parameters), self.sites
        mean, covariance = np.empty((n, len(self))), np.zeros((n, len(self), len(self)))
        U = self.points(parameters) if len(sites) > 1 else parameters[:0]
        for block in self.depending_on(blocks):
            centre, slopes, leftover, rows = self.slopes(block, parameters)
            across = block.fits if len(sites) > 1 else []
            minor = slopes[..., len(across) :]
            part = (minor @ minor.mT + leftover.T @ leftover) * (site[rows, None] == site[rows])
            for k, fit in enumerate(across):
                correlation = _correlations(fit, U, len(sites))
                paired = correlation[:, site[rows, None], site[rows]]
                part += paired * slopes[:, :, None, k] * slopes[:, None, :, k]
            mean[:, rows] = centre
            covariance[:, rows[:, None], rows] = part
        return mean, covariance


def _correlations(fit: Posterior, U: Array, size: int) -> Array:
    """The correlations within each group of `size` points: (n_groups, size, size)."""
    step, parts = max(_COVARIED // size, 1) * size, []
    for start in range(0, len(U), step):
        V = U[start : start + step]
        whole = total_covariance(fit, V, V).reshape(-1, size, len(V) // size, size)
        parts.append(np.einsum("gagb->gab", whole))
    covariance = np.concatenate(parts)
    # Rounding leaves the covariance of near points a little indefinite.
    values, vectors = np.linalg.eigh(covariance)
    covariance = (vectors * np.maximum(values, 1e-300)[:, None]) @ vectors.mT
    sd = np.sqrt(np.einsum("gaa->ga", covariance))
    return covariance / sd[:, :, None] / sd[:, None]


def locate(observed: Observed, space: Space, outputs: Outputs) -> tuple[Probes, Array, list[str]]:
    """Express the observed values as weighted sums of the emulator's outputs.

    It also returns the indices of the values that could be matched, and remarks on the rest.
    """
    names, groups = np.array(observed.outputs), np.array(outputs.groups, dtype=object)
    weights = np.zeros((len(names), len(outputs.names)))
    positions, places = np.array(observed.positions, float), np.array(observed.places, float)
    distinct, unknown_names = list(dict.fromkeys(observed.outputs)), []
    for name in distinct:
        rows, lone = np.flatnonzero(names == name), len(distinct) == 1
        if curve := _curve_meant(
            name, outputs, lone and (positions[0] == positions[0] or places[0] == 0)
        ):
            columns, grid, _ = outputs.curves[curve]
            positions[rows] = _on_curve(name, positions[rows], places[rows], grid)
            right = np.clip(np.searchsorted(grid, positions[rows]), 1, len(grid) - 1)
            share = np.clip((positions[rows] - grid[right - 1]) / np.diff(grid)[right - 1], 0, 1)
            weights[rows, columns[right - 1]], weights[rows, columns[right]] = 1 - share, share
        elif column := name if name in outputs.names else match(name, outputs.names, "output"):
            weights[rows, outputs.names.index(column)] = 1.0
            positions[rows] = outputs.positions[outputs.names.index(column)]
        elif distinct == ["y"] and len(outputs.names) in (1, np.nanmax(places, initial=-1) + 1):
            columns = np.nan_to_num(places).astype(int) * (len(outputs.names) > 1)  # a bare array
            weights[rows, columns], positions[rows] = 1.0, outputs.positions[columns]
        else:
            unknown_names.append(name)
    kept = np.flatnonzero(weights.any(axis=1))
    own = groups[weights.argmax(axis=1)]
    unmatched = [
        n
        for n in [*space.names, *dict.fromkeys(groups)]
        if n not in (*observed.settings, *own[kept])
    ]
    remarks = _explain(unknown_names, unmatched, outputs, observed.is_table and len(kept) > 0)
    settings = pd.DataFrame(observed.settings, index=range(len(names)))
    values = np.array(observed.values)[kept]
    if (codes := _are_codes(values, weights[kept], outputs)).any() and not codes.all():
        remarks.append(
            f"Left out {codes.sum()} observed value(s) of {listing(pd.unique(own[kept][codes]))}: "
            f"{values[codes][0]:.10g} is a code for a missing value, far from every run."
        )
        kept = kept[~codes]
    probes = Probes(space, settings, own, positions, weights)[kept]
    return probes, kept, [*observed.unused, *remarks]


def _are_codes(values: Array, weights: Array, outputs: Outputs) -> Array:
    """Which values are codes such as -999, and over ten times the output's size in any run."""
    largest = weights @ np.abs(np.nan_to_num(outputs.Y)).max(axis=0)
    return are_unmistakable(values) & (np.abs(values) > 10 * largest)


def _curve_meant(name: str, outputs: Outputs, is_lone_curve: bool) -> str | None:
    """The curve that a name refers to. A wide table's unnamed curve matches any name."""
    if curve := match(name, list(outputs.curves), "curve"):
        return curve
    if is_lone_curve and len(outputs.curves) == 1 and not match(name, outputs.names[:1000]):
        ((curve, found),) = outputs.curves.items()
        refuse_other_unit(name, [curve])
        return curve if name == "y" or not found.is_named else None
    return None


def _on_curve(name: str, positions: Array, places: Array, grid: Array) -> Array:
    if np.isnan(positions).any():
        if (
            np.isnan(places).any()
            or not len(grid) / 2 < places.max() + 1 <= len(grid)
            or (len(places) == places.max() + 1 != len(grid))
        ):
            raise InputError(
                f"The observed {name!r} has {len(places)} value(s), and the runs' curves have "
                f"{len(grid)}. Give their positions, either as (positions, values) or by naming "
                "their column with `along`."
            )
        return grid[places.astype(int)]
    slack = 1e-6 * np.ptp(grid)
    if (outside := (positions < grid[0] - slack) | (positions > grid[-1] + slack)).any():
        raise InputError(
            f"{outside.sum()} observed position(s) of {name!r} lie outside the curve: they span "
            f"{positions.min():.6g} to {positions.max():.6g}, but the runs span {grid[0]:.6g} to "
            f"{grid[-1]:.6g}. Check their units, or leave those values out."
        )
    return positions


def _explain(
    unknown_names: list[str], unmatched: list[str], outputs: Outputs, may_pass: bool
) -> list[str]:
    """Report unmatched columns. Refuse a near miss, or a misspelt setting would be calibrated."""
    known = list(dict.fromkeys([*outputs.groups[:1000], *unmatched]))
    for name in unknown_names:
        refuse_other_unit(name, known)
        spellings = (name, unmatched), (stem(name), [stem(other) for other in unmatched])
        if not may_pass or any(difflib.get_close_matches(*s, cutoff=0.75) for s in spellings):
            raise unknown("observed name", name, [*known[:40], *["..."] * (len(known) > 40)])
    text = (
        f"The observed column(s) {listing(unknown_names)} match no input or output of the emulator"
    )
    return [f"{text}, and were not used."] if unknown_names else []
