"""The tables that only the paper's algorithms use."""
