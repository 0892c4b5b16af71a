"""Operations in their usual spellings, and the change events of Debezium."""

import json
import random
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_robust.files.reading import chunks, text_file
from beam_robust.files.reading.json_lines import JsonLines

ANN, BOB = {"id": 1, "name": "ann", "n": 5}, {"id": 1, "name": "bob", "n": 7}


def event(op, before=None, after=None, connector="postgresql"):
    source = {"connector": connector, "name": "shop", "table": "users", "ts_ms": 1_700_000_000_000}
    return {
        "before": before,
        "after": after,
        "source": source,
        "op": op,
        "ts_ms": 1_700_000_001_000,
    }


def wrap(payload):
    schema = {"type": "struct", "fields": [{"field": "before"}], "name": "shop.users.Envelope"}
    return {"schema": payload and schema, "payload": payload}


def lines(records):
    return "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records)


@pytest.fixture
def changes(read):
    def changes(records, **layout):
        return read(lines(records), name="changes", **{"key": "name", "op": "op"} | layout)

    return changes


def notes(receipts):
    return " ".join(note for receipt in receipts for note in receipt.notes)


@pytest.mark.parametrize(
    "words",
    [
        *("insert delete", "INSERT DELETE", "I D", "+ -", "+1 -1", "1 \u22121", "add remove"),
        *("c d", "r d", "Created Deleted", "+I -D", "+U -U", "update_postimage update_preimage"),
    ],
)
def test_usual_words_insert_and_delete(read, words):
    content = "key,op,n\na, {} ,5\na,{},2\n".format(*words.split())
    assert read(content, op="op") == [("a", 1), ("a", -1)]
    assert read(content, op="op", delta="n") == [("a", 5), ("a", -2)]


@pytest.mark.parametrize(
    ("word", "cause"),
    [("merge", "'merge' is unknown"), ("", "has no value"), ("UPDATE", "'UPDATE' does not say")],
)
def test_another_word_is_a_bad_row(read, word, cause):
    content = f"key,op\na,insert\nb,{word}\n"
    with pytest.raises(ValueError, match=f"line 3: .*{cause}"):
        read(content, op="op")
    assert read(content, op="op", skip_bad_rows=True) == [("a", 1)]


def test_amounts_that_are_signed_twice_are_refused(read, small_splits):
    with pytest.raises(ValueError, match="leave --op out"):
        read("key,op,n\na,insert,2\na,delete,-2\n", op="op", delta="n")
    refund = "key,op,n\na,insert,-2\n" + "b,insert,1\n" * 200 + "a,delete,-2\n"
    assert read(refund, op="op", delta="n")[-1] == ("a", 2)


def history(length):
    """A snapshot and later events, and the table that they leave."""
    generator, table, events = random.Random(3), {}, []
    for step in range(length):
        number = step if step < 120 else generator.randrange(150)
        old = table.pop(number, None)
        if old and generator.random() < 0.4:
            events += [event("d", old), None]
            continue
        table[number] = {"id": number, "name": generator.choice("abcde"), "n": step}
        events.append(event("r" if step < 120 else "u" if old else "c", old, table[number]))
    return events, table


@pytest.mark.parametrize("form", ["plain", "wrapped", "parquet", "without arrow"])
def test_events_add_up_to_the_table(read, tmp_path, monkeypatch, form):
    events, table = history(400)
    content = lines(map(wrap, events) if form == "wrapped" else events)
    if form == "parquet":
        content = tmp_path / "changes.parquet"
        pq.write_table(pa.Table.from_pylist(list(filter(None, events))), content)
    elif form == "without arrow":
        monkeypatch.setattr(JsonLines, "parse_quickly", lambda *_: None)
    else:
        monkeypatch.delattr(JsonLines, "parse_slowly")
    counts, truth = Counter(), Counter()
    for key, delta in read(content, name="changes.jsonl", key="name", op="op", delta="n"):
        counts[key] += delta
        assert counts[key] >= 0  # The order of the events is kept.
    for row in table.values():
        truth[row["name"]] += row["n"]
    assert counts == truth


@pytest.mark.parametrize("key", ["name", "Name", "after.name", "before.name"])
def test_an_update_is_a_deletion_and_an_insertion(changes, key):
    assert changes([event("u", ANN, BOB)], key=key) == [("ann", -1), ("bob", 1)]


def test_fields_of_the_event_hold_for_both_sides(changes):
    rows = changes(
        [wrap(event("u", ANN, BOB))], key="id,name", time="source.ts_ms", by="source.table"
    )
    assert [(key, delta, time.timestamp(), by) for key, delta, time, by in rows] == [
        ("1,ann", -1, 1_700_000_000, "users"),
        ("1,bob", 1, 1_700_000_000, "users"),
    ]


def test_a_table_may_have_a_column_called_op(changes):
    assert changes([event("c", None, {"op": "delete"})], key="op") == [("delete", 1)]


def test_records_that_change_no_row_are_ignored(changes, receipts):
    others = [None, wrap(None), {"ts_ms": 1}, {"status": "BEGIN", "id": "7"}, {"ddl": "ALTER"}]
    message = {"op": "m", "ts_ms": 1, "message": {"prefix": "p", "content": ""}}
    assert changes([*others, event("c", None, ANN), message, *others]) == [("ann", 1)]
    assert notes(receipts) == ""


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_tombstones_are_ignored_with_any_line_end(read, line_end):
    content = lines([event("d", ANN, connector="mysql"), None, None]).replace("\n", line_end)
    assert read(content, name="a.jsonl", key="name", op="op") == [("ann", -1)]


def test_a_truncation_cannot_be_skipped(changes):
    with pytest.raises(ValueError, match="line 2: operation 't' empties the table"):
        changes([event("c", None, ANN), {"op": "t", "source": {}}], skip_bad_rows=True)


@pytest.mark.parametrize(
    "lacking",
    [
        event("u", None, BOB),
        event("d", None),
        event("d", {"id": 1}),
        event("d", {"id": 1, "name": None}),
        event("d", {"id": 1, "name": ""}),
        event("u", ANN, {"id": 1, "name": "__debezium_unavailable_value"}),
    ],
)
def test_an_event_without_its_old_values_is_bad_as_a_whole(changes, lacking):
    with pytest.raises(ValueError, match=r"line 2: .*REPLICA IDENTITY FULL") as refusal:
        changes([event("c", None, ANN), lacking])
    assert "--skip-bad-rows" not in str(refusal.value)


def test_only_postgresql_fills_in_values(changes):
    empty = {"id": 1, "name": "", "n": 0}
    assert changes([event("d", empty, connector="mysql")], delta="n") == [("", 0)]
    with pytest.raises(ValueError, match="--whole-rows"):
        changes([event("d", empty)], key="n")
    assert changes([event("d", empty)], key="n", whole_rows=True) == [(0, -1)]


def test_an_update_vouches_for_the_later_deletions_of_its_table(changes, monkeypatch):
    monkeypatch.setattr(text_file, "SPLIT_BYTES", 600)
    monkeypatch.setattr(chunks, "MAX_LINE_BYTES", 512)
    update, deletion = event("u", ANN, BOB), event("d", ANN | {"id": 2})
    inserts = [event("c", None, BOB)] * 20
    assert changes([update, *inserts, deletion])[-1] == ("ann", -1)
    elsewhere = update | {"source": update["source"] | {"table": "other"}}
    for events in ([deletion, *inserts, update], [elsewhere, *inserts, deletion]):
        with pytest.raises(ValueError, match="may be a filler"):
            changes(events)


def test_a_null_key_leaves_out_only_its_side(changes):
    nobody = {"id": 1, "name": None}
    events = [event("c", None, nobody), event("u", nobody, ANN), event("u", ANN, nobody)]
    assert changes(events, skip_bad_rows=True) == [("ann", 1), ("ann", -1)]


def test_sides_of_different_types_are_both_read(changes):
    assert changes([event("u", {"name": 7}, {"name": "x"})], text_keys=True) == [
        ("7", -1),
        ("x", 1),
    ]


@pytest.mark.parametrize("form", [lambda record: record, wrap], ids=["plain", "wrapped"])
def test_flattened_records_are_read_unless_they_hide_a_change(changes, form):
    records = [ANN | {"__op": "r", "__deleted": "false"}, ANN | {"__op": "d", "__deleted": "true"}]
    records = [form(record) for record in [*records, None]]
    assert changes(records, op="__op") == [("ann", 1), ("ann", -1)]
    assert changes([form(ANN | {"__deleted": "true"})], op="__deleted") == [("ann", -1)]
    for events, layout, advice in [
        (records, {"op": "__deleted"}, "pass --op __op"),
        (records, {"op": "__op", "time": "n"}, "--time __source_ts_ms"),
        ([form(ANN | {"__op": "u"})], {"op": "__op"}, "keep Debezium's envelope"),
        ([form(ANN | {"__op": "c"}), None], {"op": "__op"}, "delete handling to rewrite"),
    ]:
        with pytest.raises(ValueError, match=advice):
            changes(events, **layout)


def test_a_wrong_name_lists_the_columns_of_the_table(changes):
    with pytest.raises(ValueError, match=r"did you mean 'name'.*are 'id', 'name', 'n', 'source\."):
        changes([wrap(event("c", None, ANN))], key="nme")


def test_a_decimal_in_base64_names_the_setting(changes):
    with pytest.raises(ValueError, match=r"decimal\.handling\.mode=string"):
        changes([event("c", None, {"name": "a", "n": "B88="})], delta="n")
