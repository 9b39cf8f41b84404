"""Training the rate tables of `dct`. `training` is the way in."""
