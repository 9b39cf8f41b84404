"""Frames of chains, the default from version 2 on. All levels go through a few kernel calls, in coding order."""
