"""Figures fit for a paper, each with its caption. `draw` holds the jobs."""
