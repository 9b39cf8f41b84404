"""One-pass rate control: the `controller`, its fitted `tuning`, a frame's `settings`, and a core's `encoder`."""
