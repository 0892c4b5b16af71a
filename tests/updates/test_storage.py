import numpy as np
import pytest

from beam_robust import storage
from beam_robust.storage import StoredStateError, pack, unpack

STATE = {"number": 2**70, "tree": {"raw": b"\0\1", "table": np.arange(6).reshape(2, 3)}}
DATA = pack("sample", STATE)


def test_a_tree_comes_back():
    state = unpack("sample", DATA)
    assert (state["number"], state["tree"]["raw"]) == (2**70, b"\0\1")
    assert state["tree"]["table"].tolist() == [[0, 1, 2], [3, 4, 5]]


def test_every_truncation_is_called_one():
    for length in range(len(DATA)):
        with pytest.raises(StoredStateError, match="cut short"):
            unpack("sample", DATA[:length])


def test_every_flipped_bit_is_called_corruption():
    for bit in range(8 * len(DATA)):
        damaged = bytearray(DATA)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(StoredStateError, match="corrupt"):
            unpack("sample", damaged)


def test_a_newer_version_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(storage, "VERSION", storage.VERSION + 1)
        data = pack("sample", STATE)
    with pytest.raises(StoredStateError, match=f"version {storage.VERSION + 1}, newer"):
        unpack("sample", data)


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        ("other", DATA, "is a 'sample', not a 'other'"),
        ("sample", DATA + b"x", "1 bytes after its end"),
        ("sample", b"\x80\x04 a pickle, perhaps" * 3, "not stored state"),
        ("sample", pack("sample", {"x": {"$array": "<i8", "shape": [2**40]}}), "passes the end"),
        ("sample", pack("sample", {"x": {"$array": "O", "shape": [1]}}), "unknown type"),
    ],
)
def test_other_faults_are_named(kind, data, message):
    with pytest.raises(StoredStateError, match=message):
        unpack(kind, data)
