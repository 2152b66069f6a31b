"""The planner's tool: read a real grid, then check, design and schedule its load shedding."""
