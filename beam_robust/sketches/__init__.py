"""Mergeable, oblivious sketches: one per file, with the same verbs. All but BottomK are linear."""
