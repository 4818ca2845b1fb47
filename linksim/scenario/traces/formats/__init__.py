"""A reader for each binary format. Each checks an array's size before it unpacks the array."""
