"""Rate control with the whole frame at hand. `search` is the way in."""
