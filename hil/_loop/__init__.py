"""The coordinator: it leads the nodes through levels, sounding, design, burst and fusion."""
