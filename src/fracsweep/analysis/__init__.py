"""Arrays in, arrays out: thresholds, equilibria, elasticities and global sensitivity."""
