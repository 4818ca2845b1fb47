"""Measured channels.

A reader in ``formats/`` or ``text/`` turns a file into a `Recording`, which holds the values as they are
in the file. `trace.repaired` turns that into the `Trace` that a run plays.
"""
