"""What every family of models shares: parameters, priors, packed data, compiled programs."""
