"""Measures the claims of the four papers on the corpus (docs/claims.md)."""
