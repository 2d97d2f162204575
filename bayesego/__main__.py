"""`python -m bayesego` runs the `bayesego` command."""

import sys

from bayesego.cli import main

if __name__ == "__main__":
    sys.exit(main())
