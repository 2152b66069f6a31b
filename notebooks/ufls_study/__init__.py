"""What the notebooks share: where they write, the paper's cases, and the comparison with the paper."""

import ufls_core  # noqa: F401  (it makes the import paths of earlier releases work)
