"""Histograms, autocorrelation, occupation times and error bars."""
