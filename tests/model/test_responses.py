import pickle

import pytest

import seisxr as sx
from seisxr.model.encoding import dumps, loads

STAGES = [
    sx.PZResp(2, 3, [-1 + 1j, -1 - 1j], [0]),
    sx.PZResp64(2, 3, [-1 + 1j, -1 - 1j], [0]),
    sx.DigitalPZResp(2, 3, [-1 + 1j, -1 - 1j], [0]),
    sx.CoeffResp([1, 2, 1], symmetry="odd"),
    sx.ListResp([1, 2], [3, 4], [5, 6]),
    sx.PolyResp([1, 2], high=5),
    sx.GenResp("table", [[1, 2j], [3, 4]]),
    sx.GenResp(),
]
WHOLE = sx.MultiStageResp([*STAGES, None], gain=range(9), sensitivity=4, polynomial=STAGES[5])


@pytest.mark.parametrize("resp", [*STAGES, WHOLE], ids=lambda resp: type(resp).__name__)
def test_responses_survive_storage_and_pickling(resp):
    for copy in (loads(dumps(resp)), pickle.loads(pickle.dumps(resp))):
        assert (copy, hash(copy), type(copy)) == (resp, hash(resp), type(resp))


def test_equal_numbers_of_another_type_are_another_response():
    assert len(set(STAGES)) == len(STAGES)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sx.CoeffResp([1, 2], symmetry="even"),
        lambda: sx.CoeffResp([1], symmetry="B"),
        lambda: sx.ListResp([1], [1, 2], [0]),
        lambda: sx.MultiStageResp([None], gain=[1, 2]),
        lambda: sx.MultiStageResp([WHOLE]),
    ],
)
def test_fields_that_contradict_each_other_are_refused(make):
    with pytest.raises(sx.SeisError):
        make()
