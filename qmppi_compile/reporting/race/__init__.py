"""The race: the best classical method against the quantum estimator, on one control update.

    task        the update to estimate, and the one rate that prices classical work
    classical   the method that certifies its error, and its work at any ε
    ordinary    the MPPI that people run, tuned, with the error that it is measured to have
    rivals      whichever classical method is the quickest at an ε
    fits        the classical work that the quantum side may do first: none, a short fit, a full one
    update      the circuits that the estimator runs, with their shots
    quantum     circuits that are accurate enough under one fit, and their time on hardware
    break_even  the ε, the a and the gate time at which the quantum side would be as quick
    verdict     the answer, and its reason
    run         all of these in turn

Work is counted and never timed, so a seed fixes every figure. The records are in `estimates.race`.
"""
