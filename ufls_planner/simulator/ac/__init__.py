"""The simulator with voltages: the same governors and relays on a case's AC network (docs/planner/voltages.md)."""
