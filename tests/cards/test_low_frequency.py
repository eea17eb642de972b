import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.cards.low_frequency import may_be_hidden, register_layout
from readerd.testing import Em4150Card

registers = st.integers(1, 31)


@given(st.integers(0, 40), st.integers(0, 40), st.sets(registers), st.sets(registers))
def test_zeros_that_are_not_suspected_are_the_content(first, last, filled, asked):
    tag = Em4150Card()
    for register in filled:
        tag.memory[4 * register] = 0xEE
    tag.memory[4:8] = bytes([0, 0, last, first])
    shown = {register: tag.read(register) for register in asked}
    for register, data in shown.items():
        assert may_be_hidden(register, shown) or data == tag.memory[4 * register :][:4]


def test_zeros_behind_a_readable_register_are_believed():
    shown = {1: bytes(4), 2: bytes.fromhex("00001F03"), 9: bytes(4)}
    assert not may_be_hidden(9, shown)
    assert may_be_hidden(9, shown | {2: bytes(4)})


@pytest.mark.parametrize(("technology", "locks"), [("em4150", 1), ("hitag2", 3), ("hitags", 1)])
def test_the_register_that_locks_others_is_restored_last(technology, locks):
    layout = register_layout(technology)
    assert sorted(range(layout.units), key=layout.restore_rank)[-1] == locks
