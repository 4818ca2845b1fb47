"""The ideal link, with the transmitter, air and receiver fused into fast kernels."""
