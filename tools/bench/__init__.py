"""`make bench`: the host code's speed beside the C libraries. docs/speed.md gives the method."""
