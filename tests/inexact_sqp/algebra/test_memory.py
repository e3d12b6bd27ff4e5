import numpy as np

from inexact_sqp.algebra import new_vector, recycling

SIZE = 1 << 18


def test_memory_is_reused_only_when_nothing_refers_to_it():
    with recycling():
        first = new_vector(SIZE)
        address, view = first.ctypes.data, first[5:].view(np.int64)[::2]
        del first
        assert not np.shares_memory(second := new_vector(SIZE), view)
        del view
        assert new_vector(SIZE).ctypes.data == address != second.ctypes.data
    assert new_vector(SIZE).flags.owndata
