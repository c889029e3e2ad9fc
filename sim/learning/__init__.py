"""A run as a learning agent meets it: scaled observations, actions and rewards."""
