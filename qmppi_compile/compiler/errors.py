"""Why a pass gives up. The pipeline answers some of these by trying another way."""

import numpy as np

from qmppi_compile.errors import CompileError


class LooseBoundsError(Exception):
    """Static bounds have grown too far past the truth. The message says where, as a clause."""


class TooManyPiecesError(CompileError):
    """A function needs more than `MOST_PIECES` pieces."""


class WideTableError(CompileError):
    """Rollouts can reach more cells of a table than one lookup takes."""


class ChaosError(CompileError):
    """The dynamics amplify rounding too much for any precision."""


class NarrowWidthError(CompileError):
    """The word width is too small for some value."""


class TooFewQubitsError(CompileError):
    """No schedule fits. `least` qubits would do. `coarser` says how to ask for a smaller one."""

    def __init__(self, allowed: int, least: int, coarser: str = "allow a larger error") -> None:
        super().__init__(allowed, least, coarser)
        self.allowed, self.least, self.coarser = allowed, least, coarser

    def __str__(self) -> str:
        return (
            f"max_qubits={self.allowed} is too few: the smallest schedule takes {self.least} "
            f"qubits. Allow that many, take fewer steps, or {self.coarser}."
        )


class NoCostError(CompileError):
    """Some rollouts that pass every guard have no finite cost. `bits` holds them as rows."""

    bits: np.ndarray
