"""Lets `python -m ermcli` start the program."""

import sys

from ermcli.cli import main

if __name__ == "__main__":
    sys.exit(main())
