"""Write the buses' frequencies into the traces of a time loop."""

from ufls_planner.simulator.lanes import rows
from ufls_planner.simulator.loop_state import Traces
from ufls_planner.simulator.relay_arrays import RelayState


def record_buses(buses: RelayState, out: Traces, group: int, sample: int) -> None:
    """Write one sample of all but the centre of inertia."""
    frequency = rows(buses.frequency)
    node_count = len(buses.frequency)
    lowest = frequency[0]
    highest = frequency[0]
    for node in range(node_count):
        lowest = min(lowest, frequency[node])
        highest = max(highest, frequency[node])
    rows(out.lowest[group])[sample] = lowest
    rows(out.highest[group])[sample] = highest

    for node in range(out.largest.shape[1]):
        largest = rows(out.largest[group])
        largest[node] = max(largest[node], max(frequency[node], -frequency[node]))
    if sample == out.lowest.shape[1] - 1:
        for node in range(node_count):
            rows(out.final[group])[node] = frequency[node]
    if group == 0 and len(out.first_run):
        for node in range(node_count):
            out.first_run[sample, node] = buses.frequency[node, 0]
