"""One graph whose dyads are toggled in place, and its change scores, in time that follows its ties.

Metropolis chains, pseudo-likelihood fits and the statistics of large graphs are built on these.
"""
