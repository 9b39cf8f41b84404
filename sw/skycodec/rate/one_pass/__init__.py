"""Rate control in one pass, as on board. `controller` is the way in."""
