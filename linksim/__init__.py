"""A link-level simulator for underlay OFDMA cognitive radio."""
