"""`python -m bayesego` is the `bayesego` command."""

import sys

from bayesego.cli import main

if __name__ == "__main__":
    sys.exit(main())
