"""A radar on several boards that share a reference and no trigger, as one `Radio`."""
