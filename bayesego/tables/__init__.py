"""Reading tables and text as people save them, and writing tables that are safe to open."""

from bayesego.tables.text import read_text, read_toml
from bayesego.tables.write import write_csv, write_table

__all__ = ["read_text", "read_toml", "write_csv", "write_table"]
