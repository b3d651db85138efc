"""From a configuration to a finished run: what the two commands do."""
