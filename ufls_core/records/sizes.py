"""The largest inputs accepted. Each is above real needs and keeps a run within a workstation's memory."""

MAX_BUSES = 30_000
MAX_MACHINES = 4_000
MAX_HORIZON_S = 600.0
MAX_TRACE_VALUES = 250_000_000  # buses x samples that one simulation may keep: 2 GB
MAX_FILE_BYTES = 64 * 2**20
