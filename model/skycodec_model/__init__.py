"""The executable specification of skycodec: plain integer stages, written to be read."""
