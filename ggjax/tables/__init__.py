"""Reading tables as people save them."""

from ggjax.tables._read import read_table

__all__ = ["read_table"]
