"""Samples as plans, and the only code that makes dask tasks. See docs/architecture.md.

Everything here works on (time, channel) blocks, and knows nothing of clocks, units or containers.
"""
