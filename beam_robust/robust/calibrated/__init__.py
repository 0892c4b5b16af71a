"""Plans whose sizes come from attack runs: the label `calibrated`."""
