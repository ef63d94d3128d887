"""`python -m bayes_shm` is the `bayes-shm` command."""

import sys

from bayes_shm.cli import main

if __name__ == "__main__":
    sys.exit(main())
