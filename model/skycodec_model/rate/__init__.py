"""One-pass rate control: the `controller`, its fitted `tuning`, and the `settings` that a frame gives it."""
