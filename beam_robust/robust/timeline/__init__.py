"""Windows, ticks, lateness and closing, for the command and both paths through Beam."""
