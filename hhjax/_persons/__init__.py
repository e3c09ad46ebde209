"""What the profile and final-size families share: people who differ."""
