"""Starting, watching and ending the processes of a run, on this host or by hand on others."""
