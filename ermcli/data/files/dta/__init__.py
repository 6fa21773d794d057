"""Stata's .dta files: formats 102 to 121 are read, in both byte orders, and 114 to 119 are written."""

from ermcli.data.files.dta.reader import load_dta, read_dta
from ermcli.data.files.dta.writer import dump_dta, timestamp_now, write_dta

__all__ = ["dump_dta", "load_dta", "read_dta", "timestamp_now", "write_dta"]
