"""The same outage and relays in ANDES, a nonlinear AC simulator, as a check on the linear model."""

from ufls_planner.nonlinear.ac_run import NonlinearReplay, replay_nonlinear

__all__ = ["NonlinearReplay", "replay_nonlinear"]
