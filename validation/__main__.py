"""The entry point of ``python -m validation``."""

import os
import sys

if __name__ == "__main__":
    # The matrices are small, so BLAS threads only fight the workers. numpy reads this on import.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")

    from validation.cli import main

    sys.exit(main())
