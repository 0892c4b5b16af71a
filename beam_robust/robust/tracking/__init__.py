"""What every plan is built from: `Query`, `Tracker`, and what is public between reads."""
