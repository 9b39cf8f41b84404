"""The scalable low-complexity coder: a wavelet codec in two profiles (docs/format-slcc.md)."""
