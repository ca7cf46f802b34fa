"""The built-in measures, each a plugin in the file of its name. Private."""
