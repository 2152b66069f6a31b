"""Designing one scheme for a whole set of outages.

Start at `robust.py`, the entry, and `problem.py`, which defines the words *point*, *event* and *trial*.

- The search: `best_scheme.py` calls `search.py`, which runs `evolution.py` over the variables of `space.py`, and ranks
  the results by `scoring.py`. `feeder_choice.py` turns free amounts into whole feeders, and `hard_events.py` finds
  the outages outside a sample that a scheme must pass too. `confirmation.py` repairs the best until it passes.
- Under a programme's rules, `ruled/` narrows the options and the variables.
- The verdict: `judge.py`, with `evidence.py` and `lower_bound.py` for what a design is compared with.
- `revision/` starts from today's scheme in place of that search.
- With voltages: `with_voltages.py` repairs the result on the AC model.
- If nothing passes: `diagnosis.py`, `first_swings.py` and `relaxation.py`.
- Every simulation goes through `runner.py`, which spreads and stores the work, to `trials.py`.
"""
