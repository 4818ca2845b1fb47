"""How many bits each subcarrier carries."""
