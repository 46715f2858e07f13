"""Pure logic, with no I/O, threads or clock: bytes to fixes; fixes, edges and ticks to points."""
