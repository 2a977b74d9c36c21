"""Files that Neo reads for us."""
