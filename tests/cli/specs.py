"""A quick spec for the tests of the campaign commands."""

import json

PARABOLA = "awk 'BEGIN { d = {{x}} - 0.3; printf \"%.17g\", d * d }'"
SMALL_BART = (
    '{ kind = "bart", n_trees = 10, effort = "quick", n_draws = 20, n_burn = 30, thin = 1 }'
)


def parabola(x):
    return (x - 0.3) * (x - 0.3)


def write_spec(
    folder,
    script=PARABOLA,
    *,
    top="budget = 8",
    surrogate=SMALL_BART,
    inputs="x = [0, 1]",
    simulator="",
    outputs="",
):
    """Write `spec.toml`, whose simulator is a line of shell, or absent if `script` is None."""
    lines = [top, "seed = 1", "n_init = 4", f"surrogate = {surrogate}"]
    lines += ["[inputs]", inputs, "[outputs]", outputs]
    if script is not None:
        lines += ["[simulator]", f"command = {json.dumps(['sh', '-c', script])}", simulator]
    folder.mkdir(exist_ok=True)
    (folder / "spec.toml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "spec.toml"
