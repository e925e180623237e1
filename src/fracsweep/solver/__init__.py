"""The compiled solver of Caputo systems."""
