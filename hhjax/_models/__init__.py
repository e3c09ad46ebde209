"""Parameters, the household Markov chain, and what follows from them alone."""
