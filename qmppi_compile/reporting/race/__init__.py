"""The race: the best classical method against the quantum estimator, on one control update.

    task        the update to estimate, and the one rate that prices classical work
    classical   the method that `best_method` chooses, and its work at any ε
    update      the circuits that the estimator runs, with their shots
    quantum     a fitted proposal, circuits that are accurate enough, and their time on hardware
    break_even  the ε, and the gate time, at which the quantum side would be as quick
    verdict     the answer, and its reason
    run         all of these in turn

Work is counted and never timed, so a seed fixes every figure. The records are in `estimates.race`.
"""
