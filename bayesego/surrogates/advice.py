"""Advice on which setting would reduce a fit's Monte Carlo error."""

from typing import Any

from bayesego._wording import either
from bayesego.surrogates.base import Posterior, Surrogate
from bayesego.surrogates.effort import Effort, _takes_effort, _throughout, more_effort

_MORE = 4  # four times as many draws halve the Monte Carlo error


def with_settings(surrogate: Surrogate, **settings: Any) -> Surrogate:
    """Change these settings in every base model that has them, under any wrappers."""

    def change(own: Surrogate) -> Surrogate:
        known = {name: value for name, value in settings.items() if own.has_setting(name)}
        if not _takes_effort(own):
            known.pop("effort", None)
        return own.replace(**known) if known else own

    return _throughout(surrogate, change)


def at_effort(surrogate: Surrogate, effort: Effort | None) -> Surrogate:
    """Set the surrogate's effort, or return it unchanged if `effort` is None."""
    return with_settings(surrogate, effort=effort) if effort else surrogate


def takes(surrogate: Surrogate, name: str) -> bool:
    """Whether any model under the wrappers has a setting."""
    models: list[Surrogate] = []
    _throughout(surrogate, lambda own: models.append(own) or own)  # type: ignore[func-returns-value]
    return any(own.has_setting(name) for own in models)


def more_sampling(posterior: Posterior, too_few_draws: bool = False) -> dict[str, Any]:
    """Suggest one change of setting that would lower the Monte Carlo error, if there is one."""
    surrogate = posterior.surrogate
    if not too_few_draws and (effort := more_effort(surrogate)):
        return {"effort": effort}
    sizes = {"n_chains": posterior.n_chains, "n_draws": posterior.n_draws // posterior.n_chains}
    names = [name for name in sizes if takes(surrogate, name)]
    return {name: _MORE * sizes[name] for name in (names[-1:] if too_few_draws else names[:1])}


def in_words(change: dict[str, Any]) -> str:
    """A sentence that tells the reader how to make a change of one setting."""
    if not change:
        return "Run more or longer chains."
    ((name, value),) = change.items()
    option = f"--effort {value}" if name == "effort" else f"--set {name}={value}"
    return either(f"Give the surrogate the setting {name}={value!r}.", f"Use {option}.")
