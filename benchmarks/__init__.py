"""Speed and memory, as ratios to a peer in the same run. The Makefile has a target for each."""
