"""Turbine governors, wired from the blocks of `blocks.py`. `models.py` is the table of them all.

A governor is a function that advances its `state` by one step, and returns the change in mechanical power. It gets:

- `state`: a named tuple with a `BlockState` for each block that remembers something.
- `c`: the constants. They are the model's fields under their PSS/E names, and the values of `models.DERIVED`.
- `speed`: the change in speed, after the deadband. `slip` is the same change before the deadband.
- `electric`: the change in electrical power.

An inverter's control is written in the same way. Its speed is the frequency of its bus.

All are per unit on the turbine's base. The diagrams are those of IEEE PES-TR1 (2013), "Dynamic Models for
Turbine-Governors in Power System Studies".
"""
