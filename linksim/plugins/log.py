"""Which of the user's files and modules this process has run."""

references_run: set[str] = set()
