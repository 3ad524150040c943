"""Channel estimates from recordings of the pilots that another tool made."""
