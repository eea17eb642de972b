import pytest

import readerd
from readerd.rpc.faults import error_from, error_object

ERRORS = [getattr(readerd, name) for name in readerd.__all__ if name.endswith("Error")]


@pytest.mark.parametrize("kind", ERRORS)
def test_every_error_comes_back_as_it_was(kind):
    back = error_from(error_object(kind("why", code=0xB6, outcome="partial", written=3)))
    assert (type(back), str(back)) == (kind, "why")
    assert (back.code, back.outcome, back.written) == (0xB6, "partial", 3)


def test_unknown_types_become_their_nearest_known_one():
    class PlugInError(readerd.NoCardError):
        pass

    assert type(error_from(error_object(PlugInError("")))) is readerd.NoCardError
    later = {"code": 5, "message": "", "data": {"type": "LaterError"}}
    assert type(error_from(later)) is readerd.CardError
