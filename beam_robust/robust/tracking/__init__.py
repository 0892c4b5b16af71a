"""What is public between reads of a sketch: the head, the drift, noise and bounds."""
