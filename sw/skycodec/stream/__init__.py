"""Packets and frames: writing, reading, checking, salvaging and cutting streams. No pixel is coded here."""
