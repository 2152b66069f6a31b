"""Ways to choose and check settings, composed from the physics and the MILP."""
