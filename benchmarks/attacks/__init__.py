"""The runs behind the label `calibrated`. docs/evaluation.md shows their results."""
