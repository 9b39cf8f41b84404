"""Project tools behind the make targets; not part of the distribution."""
