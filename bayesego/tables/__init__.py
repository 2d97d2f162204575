"""Reading tables in the forms that people save them, and writing tables for spreadsheets."""

from bayesego.tables.points import read_points
from bayesego.tables.runs import Runs, read_runs
from bayesego.tables.table import read_table
from bayesego.tables.text import read_text, read_toml
from bayesego.tables.write import write_csv, write_table

__all__ = [
    "Runs",
    "read_points",
    "read_runs",
    "read_table",
    "read_text",
    "read_toml",
    "write_csv",
    "write_table",
]
