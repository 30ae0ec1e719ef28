"""Fits of a study to measurements: the data, the likelihood, the search and the intervals. It calls evaluate/."""
