"""The sketches behind the label `proven`: every key and copy gets a SipHash of its own.

The other sketches stretch one SipHash per key with SplitMix64. That is several times faster, but
it cannot carry the failure probabilities, far below 2^-128, that some proofs ask of a table.
"""
