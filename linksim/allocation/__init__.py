"""Who gets each subcarrier, with what power and how many bits."""
