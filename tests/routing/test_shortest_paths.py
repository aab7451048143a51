import numpy as np
from hypothesis import given

from pigou.data.network.graph import Graph
from pigou.routing.shortest_paths import Router
from tests.problems import seeds


@given(seeds)
def test_who_has_a_path_matches_the_transitive_closure(seed):
    """So few links leave several strong components, and pairs that avoid the largest."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 25))
    tail = random.integers(size, size=random.integers(1, 2 * size), dtype=np.int32)
    head = ((tail + random.integers(1, size, len(tail))) % size).astype(np.int32)
    cost = random.choice([0, 1, np.inf], len(tail), p=[0.2, 0.7, 0.1])
    reaches = np.eye(size, dtype=bool)
    reaches[tail[cost < np.inf], head[cost < np.inf]] = True
    for _ in range(size.bit_length()):
        reaches = reaches @ reaches
    sources, ends = np.divmod(np.arange(size * size), size)
    router = Router(Graph(tail, head, np.arange(size), size), cost)
    assert (router.connects(sources, ends) == reaches.ravel()).all()
