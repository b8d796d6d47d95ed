"""Where each kind of object that a pickle may hold is today.

A kind is the name of a class or a function. Pickles hold no module, so a move changes only this
table. Modules are named as text, and imported when a pickle asks for them.
"""

import pkgutil
from typing import Any

_NAMES = {
    "bloqs": {
        "amplification.grover_search": "GroverSearch SearchIterate",
        "amplification.levels": "Level Levels",
        "amplification.marked": "AmplifyMarked Damped Graded MarkedIterate",
        "amplification.phase_estimation": "InverseFourier PhaseEstimation",
        "amplification.power": "Power",
        "amplification.reflection": "FlipZero",
        "amplification.weights": (
            "AcceptBelow AcceptByDigits Coins Ramp RotateByRegister RotateByTable"
        ),
        "amplification.windowed": "PrepareWindow SkippingIterate WindowedEstimation",
        "arithmetic.adder": "Adder ConstantAdder",
        "arithmetic.columns": "AddColumns",
        "arithmetic.comparison": "AtLeast Clamp",
        "arithmetic.fixed_point": "FixedAdd FixedCompare",
        "arithmetic.polynomial": "Piece PiecewisePolynomial",
        "arithmetic.products": "FixedConstantMultiply FixedMultiply FixedSquare",
        "arithmetic.quadratic": "AddQuadratic CutProduct Format",
        "arithmetic.rows": "AddRows BitRow",
        "arithmetic.shifter": "RotateLeft",
        "core.gates": "Census",
        "interop.circuit_bloq": "Controlled Inverse",
        "interop.foreign": "Foreign",
        "interop.outcomes": "ConditionalZ FreeOutcome MeasureInX",
        "interop.parts": "NamedPart",
        "lookup.table": "Lookup",
        "lookup.table_sum": "TableSum",
    },
    "estimates": {
        "counts": "Breakdown Counts Diagram DiagramBlock FrontierPoint Iterate WidthPoint",
        "crossover.comparison": "Comparison Crossover MapColumn Reduced",
        "crossover.formulas": "CompiledFormulas Formulas",
        "crossover.inequality": "ProblemScale Window",
        "crossover.real_constants": "RealConstants",
        "ensemble": "Ensemble",
        "findings": "Curves PageSources StatePaths Subject Timing",
        "hardware": "Hardware",
        "physical": "MachinePoint Physical",
        "race": (
            "BreakEven CircuitRow ClassicalSide CostPoint FairRace Ordinary QuantumSide Rival "
            "Verdict"
        ),
        "report": "Report",
    },
    "qmppi_compile": {
        "algorithms.budgets": "classical_rollouts quantum_queries",
        "algorithms.experiments": "Event",
        "algorithms.first_input": "FirstInput",
        "algorithms.request": "Request",
        "algorithms.results": "Minimum Solution",
        "classical.convergence": "WeakError",
        "classical.graph": "Layer PathGraph",
        "classical.proposal": "Proposal",
        "classical.ranking": "Ranked",
        "classical.sampling.base": "BaseLaw",
        "classical.sampling.draws": "Draws",
        "classical.sampling.feedback": "Feedback",
        "classical.sampling.mixture": "Mixture",
        "classical.sampling.sampler": "Fit Plans",
        "classical.sampling.tally": "Margins Total",
        "classical.search": "LowCost",
        "compiler.building.circuits": (
            "Amplified CostOracle GroverIterate Preparation Query Round ThresholdOracle"
        ),
        "compiler.building.fitting": "Point",
        "compiler.certification.certificate": "Certificate",
        "compiler.certification.shortfall": "Shortfall",
        "compiler.errors": "NarrowWidthError TooFewQubitsError TooManyPiecesError",
        "compiler.functions.accumulating": "AddFunction",
        "compiler.ir.program": "Instruction Program Share Word",
        "compiler.ir.schedule": "Block Use",
        "compiler.journal": "AttemptRow",
        "compiler.scheduling.forward": "Forward Stage",
        "compiler.settings": "Settings",
        "compiler.tuning": "Tuning",
        "compiler.weights.encodings": "Encoding",
        "compiler.weights.tilt": "Tilt",
        "control.boxes": "StateBox",
        "control.controller": "Controller",
        "control.coverage": "Coverage RecompileWarning",
        "control.planning": "Planner Step",
        "control.run": "Run",
        "control.split": "Split SplitWarning",
        "export.clifford_t": "WithSpare",
        "oracles.explanation": "Explanation PassTime RegisterRow",
        "oracles.functions": "CompiledFunction",
        "oracles.oracles": "restored",
        "oracles.formulas": "CountedPreparation SymbolicCounts",
        "oracles.verification": "Verification",
        "problem.axes": "LabelledAxis",
        "problem.noise": "Noise",
        "problem.tables": "Array Table",
        "reporting.crossover": "needed_rollouts",
        "reporting.curves": "all_curves",
        "reporting.equations": "equations",
        "reporting.saved": "_equations _map_alone",
        "reporting.sweep_table": "SweepResult SweepRow",
        "simulation.sparse": "SparseSimulator",
    },
}

#: The "module:name" of each kind. A problem and its oracles are made anew, by a function.
PATHS = {
    name: f"{package}.{module}:{name}"
    for package, modules in _NAMES.items()
    for module, names in modules.items()
    for name in names.split()
} | {
    "Problem": "qmppi_compile.problem.problem:_from_keywords",
    "ToffoliBreakdown": "estimates.counts:Breakdown",
    "Oracles": "qmppi_compile.oracles.oracles:recompiled",
}


def resolved(kind: str) -> Any:
    return pkgutil.resolve_name(PATHS[kind])
