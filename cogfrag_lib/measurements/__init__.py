"""Layer 4: histograms, statistics, checks and fits."""
