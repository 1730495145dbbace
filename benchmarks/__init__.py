"""Speed and memory, measured beside the peers. Run ``make bench``, or ``make bench ONLY=name``."""
