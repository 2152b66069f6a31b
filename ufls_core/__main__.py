"""`python -m ufls_core` is the `ufls` command."""

import sys

from ufls_planner.cli import main

if __name__ == "__main__":
    sys.exit(main())
