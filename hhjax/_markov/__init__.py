"""The paper's family: each household is a Markov chain, and people are alike."""
