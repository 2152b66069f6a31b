"""The planner's frozen records, beside those of `ufls_core.records`."""
