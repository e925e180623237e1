"""From Python and expressions to machine code, and from the cache into a running process."""
