"""Random instances, and their optimum by brute force."""

import numpy as np
from hypothesis import strategies as st

from kcov_ros.coverage.instance import Instance


def all_strings(n):
    """Row i is the bits of i, lowest first."""
    return (np.arange(1 << n)[:, None] >> np.arange(n) & 1).astype(np.uint8)


def optimal_covers(instance):
    """Every smallest cover, as rows of bits. It gets slow past 18 candidates."""
    bits = all_strings(instance.n_candidates)
    covers = bits[np.all(bits @ instance.covers.toarray().T >= instance.demand, axis=1)]
    return covers[covers.sum(axis=1) == covers.sum(axis=1).min()]


def optimum(instance):
    return int(optimal_covers(instance)[0].sum())


@st.composite
def instances(draw, candidates=10, targets=10, row_size=6):
    """Radio maps that have a cover, with no positions, and a demand for each target."""
    n = draw(st.integers(1, candidates))
    row = st.lists(st.integers(0, n - 1), min_size=1, max_size=row_size, unique=True)
    rows = draw(st.lists(row, min_size=1, max_size=targets))
    return Instance.from_lists(rows, [draw(st.integers(1, min(3, len(r)))) for r in rows], n)


def random_map(seed, candidates, targets, row_size):
    """No geometry at all, which leaves a wide gap between the bound and the optimum."""
    rng = np.random.default_rng(seed)
    rows = [rng.choice(candidates, row_size, replace=False).tolist() for _ in range(targets)]
    return Instance.from_lists(rows, rng.integers(1, 4, targets), candidates)
