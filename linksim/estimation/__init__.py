"""The belief: what the transmitter knows of its links."""
