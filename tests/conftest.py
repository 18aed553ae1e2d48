import os

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_common)
# For a longer search: pytest --hypothesis-profile thorough
settings.register_profile("thorough", max_examples=1000, **_common)
settings.load_profile("quick")
