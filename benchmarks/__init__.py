"""linksim's speed beside its peers. Run ``python -m benchmarks`` in the project's root."""

import os

# Before NumPy and torch load, so that every contender has one thread.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
