from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from laws.budget import FRESH

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Hypothesis also draws the constants of whatever modules are loaded. Seeded draws would then change with any edit, and
# with the order in which the workers take the tests. It has no setting for this.
if not FRESH and hasattr(providers, "Constants"):
    providers._get_local_constants = providers.Constants
