"""Unbounded input: shards pre-aggregate each tick, and one stateful DoFn applies ticks in order."""
