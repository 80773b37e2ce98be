"""The Markov chains of graph models, and exact draws from them."""
