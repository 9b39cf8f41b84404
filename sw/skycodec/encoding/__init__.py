"""From pixels to a stream: options and the plan, then whole `frames`, `rows` as they come, or a `file`."""
