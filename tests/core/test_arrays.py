"""Helpers on arrays, beside plain Python."""

import numpy as np
import pytest

from skpop._data import arrays, linalg
from skpop._data.arrays import distinct


@pytest.mark.parametrize("n_keys", [0, 1, 2, 5, 60])
@pytest.mark.parametrize("seed", range(5))
def test_distinct_numbers_rows_in_order_of_appearance(seed, n_keys):
    rng = np.random.default_rng(seed)
    kinds = [
        lambda v: v,
        lambda v: v.astype(np.uint8),
        lambda v: v > 10,
        lambda v: v - 3,
        lambda v: v * 10**15,
        lambda v: v / 7,
    ]
    pick = rng.integers(30, size=100)
    keys = [rng.choice(kinds)(rng.integers(25, size=30))[pick] for _ in range(n_keys)]
    seen = {}
    expected = [
        seen.setdefault(tuple(key[i] for key in keys), len(seen)) for i in range(100)
    ]
    codes, first = distinct(100, keys)
    assert codes.tolist() == expected
    assert first.tolist() == [expected.index(code) for code in range(len(seen))]


@pytest.mark.parametrize("size", [0, 1, 7, 150])
def test_a_definite_system_is_solved_and_any_other_refused(size):
    rng = np.random.default_rng(size)
    root, wanted = rng.normal(size=(size, 2 * size)), rng.normal(size=size)
    matrix = root @ root.T
    found = linalg.solve_definite(matrix, matrix @ wanted)
    np.testing.assert_allclose(found, wanted, atol=1e-10)
    if size:
        matrix[-1, -1] = -1
        assert linalg.solve_definite(matrix, wanted) is None


@pytest.mark.parametrize(("size", "rank"), [(0, 0), (3, 0), (5, 5), (6, 3), (40, 25)])
def test_a_singular_system_gets_its_shortest_solution(size, rank):
    rng = np.random.default_rng(size)
    root, right = rng.normal(size=(size, rank)), rng.normal(size=(size, 2))
    inverse = np.linalg.pinv(root)
    found = linalg.least_squares(root @ root.T, right)
    np.testing.assert_allclose(found, inverse.T @ inverse @ right, atol=1e-8)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [bool, np.int8, float])
def test_nonzero_cells_are_those_of_numpy(dtype, order):
    table = np.random.default_rng(0).integers(-1, 2, (30, 7)).astype(dtype, order)
    np.testing.assert_array_equal(arrays.nonzero_cells(table), np.nonzero(table))


@pytest.mark.parametrize("width", [4, 30_000])
def test_entries_in_one_cell_add_up_whether_dense_or_sparse(width):
    rows, columns = np.array([0, 1, 1, 1]), np.array([3, 0, 2, 2])
    matrix = arrays.adding((3, width), rows, columns, np.array([1, 2, 3, 4]))
    assert (matrix @ np.arange(1, width + 1)).tolist() == [4, 23, 0]
