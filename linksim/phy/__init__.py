"""Random streams, fading, estimation, QAM, OFDM and transmission. Never imports the analysis."""
