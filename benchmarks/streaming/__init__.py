"""Streaming on real runners, beside plain Beam: python -m benchmarks.streaming"""
