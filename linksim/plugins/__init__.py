"""Users' own code: finding it, loading it and telling when it has changed."""
