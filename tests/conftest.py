import gc
import os

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a worker already, and idle BLAS threads spin
gc.set_threshold(50_000)  # the imported libraries hold millions of objects, which each full collection visits

# Seeded, and without a deadline: the first example of a test may compile a kernel.
settings.register_profile(
    "quick", derandomize=True, max_examples=25, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=400)
settings.load_profile("quick")
