"""The same outage and relays in ANDES, a nonlinear AC simulator, as a check on the linear model."""

from ufls_planner.nonlinear.ac_run import NonlinearReplay, replay_nonlinear
from ufls_planner.nonlinear.verification import Verification, verify

__all__ = ["NonlinearReplay", "Verification", "replay_nonlinear", "verify"]
