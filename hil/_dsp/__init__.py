"""Signal processing on arrays. Nothing here knows of radios, processes or the simulator."""
