"""The one engine: exact counts while they fit, sketches beyond, and the budget of reads."""
