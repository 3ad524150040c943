"""All of `hil` that knows `sim_backend`."""
