"""Names that tables and campaigns share for what a run gives."""


def error_name(output: str) -> str:
    """The output, or the column, that holds the standard error of another."""
    return f"se({output})"
