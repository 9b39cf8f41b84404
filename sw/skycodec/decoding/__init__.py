"""From a stream to pixels: whole `frames`, `rows` as their packets come, or a `file`."""
