"""Channel coding: the LDPC code of 5G NR, and the links that send its blocks."""
