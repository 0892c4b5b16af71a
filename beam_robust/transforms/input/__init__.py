"""From the elements that users pass to batches of updates, cut by stream, window and tick."""
