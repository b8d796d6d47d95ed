"""Problems from Python functions: record what they do to symbols, and check that by replay.

tape          the recording: scalars, each made once
scalars       operations on them, by NumPy's names
arrays        operations on arrays of them
merging       one result from the results of several branches, or of several steps
surroundings  what a function reaches beside its arguments
front_ends/   for each framework, how a function is run on symbols and on numbers
recording     a function's outputs over all its branches and steps
text          those outputs in the language of problem files
replay        the user's functions against the problem, along rollouts
functions     all of these in turn; `controllers` does it for pytorch_mppi
"""
