import numpy as np
import pyarrow as pa
import pytest

from beam_robust.updates.encoding import make_batch
from beam_robust.updates.keyring import Keyring
from beam_robust.updates.siphash import hash_rows, hash_words
from tests.updates.reference import encoded_key, siphash

SEED = np.frombuffer(bytes(range(16)), "<u8").copy()

# From vectors.h of the reference implementation: key 00..0f, message 00, 01, ... of this length.
PUBLISHED = {
    0: "a3817f04ba25a8e66df67214c7550293",
    1: "da87c1d86b99af44347659119b22fc45",
    2: "8177228da4a45dc7fca38bdef60affe4",
    3: "9c70b60c5267a94e5f33b6b02985ed51",
    7: "a1f1ebbed8dbc153c0b84aa61ff08239",
    8: "3b62a9ba6258f5610f83e264f31497b4",
    15: "5493e99933b0a8117e08ec0f97cfc3d9",
}


@pytest.mark.parametrize("length", PUBLISHED)
def test_the_reference_matches_the_published_vectors(length):
    assert siphash(SEED, bytes(range(length))).hex() == PUBLISHED[length]


@pytest.mark.parametrize("words", [1, 2, 3, 5])
@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 37])
def test_rows_of_words_hash_as_their_bytes_do(words, count):
    rows = np.random.default_rng(0).integers(0, 2**64, (count, words), np.uint64)
    expected = [siphash(SEED, row.tobytes()) for row in rows]
    assert [pair.tobytes() for pair in hash_rows(SEED, rows).T] == expected
    assert [np.array(hash_words(SEED, row), "<u8").tobytes() for row in rows] == expected


@pytest.mark.parametrize("key_bytes", [15, 23, 39])
def test_keys_of_every_length_are_encoded_as_the_reference_says(key_bytes):
    rng, keyring, words = np.random.default_rng(1), Keyring(b"layout"), key_bytes // 8 + 1
    mixed = [rng.bytes(length) for length in [*rng.integers(0, 70, 700), 255, 256, 8192]]
    integers = [sign * 2**bits for bits in range(0, 340, 3) for sign in (1, -1)]
    alone = [[b"", b"\xff" * length, b""] for length in range(50)]  # At the buffer's very end.
    for keys in [mixed, integers, *alone]:
        batch = make_batch(keys, None, keyring, key_bytes)
        expected = [encoded_key(key, words, keyring.fingerprint_seed) for key in keys]
        assert [row.tobytes() for row in batch.encoded] == expected
        assert batch.keys() == keys


def test_offsets_out_of_order_are_not_followed():
    buffers = [None, pa.py_buffer(np.array([0, 40, 2], np.int32)), pa.py_buffer(b"ab")]
    with pytest.raises(ValueError, match="malformed Arrow array"):
        make_batch(pa.Array.from_buffers(pa.binary(), 2, buffers), None, Keyring(b"layout"))
