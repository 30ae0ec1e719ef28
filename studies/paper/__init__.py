"""The experiments of J. Ayensa-Jiménez and I. Romero, recomputed through the public API.

Their paper is "Rate-Independent Epigenetics: a thermodynamically consistent framework for modelling epigenetic
response". `python -m studies.paper [FOLDER]` prints its values beside ours, and draws its figures.
"""
