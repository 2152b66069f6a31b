"""The grid's dynamics (eq. 1-14) and the relay simulator. This layer knows no solver."""
