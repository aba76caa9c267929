"""What the live page and the report remember of a run, in memory that does not grow with it."""
