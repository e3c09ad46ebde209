"""The tree kernel for every model beyond the paper's: latent periods, stages, imports and the rest.

Everyone in an infected household has a latent period, ill or not. Someone with no onset, or an
imported one, has then escaped infection until that long before it (or before T). So the people who
are infected but not yet ill need no place in the state.
"""
