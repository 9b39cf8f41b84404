"""The ground station: a receiver that runs for days, and a sender to try it with (docs/downlink.md)."""
