"""`--effort` and `--set`: the surrogate's settings on the command line."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from bayesego.errors import InputError

if TYPE_CHECKING:
    from bayesego.emulator import Emulator
    from bayesego.surrogates.base import Surrogate

# The settings that a convergence diagnosis may advise changing. They apply to every model, however
# it is wrapped.
_SAMPLING = ("effort", "n_chains", "n_draws", "n_burn", "thin", "target_accept")

Effort = Annotated[
    Literal["quick", "standard", "thorough"] | None,
    Option("--effort", help="The amount of MCMC sampling. Default: standard."),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="A setting of the surrogate, such as n_chains=4. Repeat the option for several.",
    ),
]


def configured(name: str | None, settings: list[str] | None, **shortcuts: Any) -> "Surrogate":
    """Return the surrogate that the options describe.

    `shortcuts` are the settings that have their own options. They are ignored if the surrogate does
    not have them.
    """
    from bayesego.surrogates import registry
    from bayesego.surrogates.advice import with_settings

    model, changes = registry.resolve(name), _read(settings)
    given = {key: value for key, value in shortcuts.items() if value}
    if both := [key for key in given if changes.get(key, given[key]) != given[key]]:
        raise InputError(f"--set and another option give {both[0]} different values. Keep one.")
    if own := {key: value for key, value in changes.items() if not _holds(model, key)}:
        model = registry.from_record(model.to_record() | own)
    return with_settings(model, **given | {key: changes[key] for key in changes.keys() - own})


def sampled_again(emulator: "Emulator", settings: list[str] | None, seed: int | None) -> "Emulator":
    """A stored emulator, fitted again if the options change its surrogate."""
    from bayesego.emulator.resampling import resampled

    changes = _read(settings)
    for name in changes:
        if not any(_holds(fit.surrogate, name) for fit in emulator.parts.values()):
            raise InputError(
                f"For a campaign or a saved fit, --set changes only {', '.join(_SAMPLING)}, where "
                f"its surrogate has them. To set {name}, fit the table of runs."
            )
    return resampled(emulator, seed, **changes) if changes else emulator


def _holds(model: "Surrogate", name: str) -> bool:
    from bayesego.surrogates.advice import takes

    return name in _SAMPLING and takes(model, name)


def _read(settings: list[str] | None) -> dict[str, Any]:
    texts = settings or []
    for name, count in Counter(name for name, _ in map(_setting, set(texts))).items():
        if count > 1:
            raise InputError(f"--set gives {name} {count} values. Keep one.")
    return dict(map(_setting, texts))


def _setting(text: str) -> tuple[str, Any]:
    """Parse NAME=VALUE. The value is read as in a TOML file, but a string needs no quotes."""
    import tomllib

    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise InputError(f"Cannot read the setting {text!r}. Write NAME=VALUE, such as thin=40.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value
