"""Algorithms 2, 3 and 4 as the paper lists them. "Line 7" in a comment refers to the listing."""
