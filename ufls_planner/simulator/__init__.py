"""The planner's simulator: real governors, relays and a sparse network, in one compiled time loop."""
