"""What stating `deletions` saves, and whether the plans without a budget keep their promises."""
