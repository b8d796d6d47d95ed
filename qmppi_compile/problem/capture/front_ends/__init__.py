"""For each framework, how its functions are run on symbols and on numbers."""
