"""The rate controller of `skycodec_model.rate` in hardware."""
