"""The inner loop of the sparse simulator: a gate that mixes bit-sliced basis states."""

import numba
import numpy as np

from bloqs.core.jit import jitted

# A sum that is this small beside its terms is what rounding leaves of an exact cancellation.
_CANCELLED = 1e-13
_ONE = np.uint64(1)
_ALL = np.uint64(2**64 - 1)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing.


@jitted
def mix(
    planes: np.ndarray, amplitudes: np.ndarray, target: int, enabled: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Apply a 2x2 matrix to `target`, in the basis states that are set in the plane `enabled`.

    The planes are transposed into a row for each term, without `target` and the qubits that are
    always 0. Terms with equal rows form a pair, of which `owners` holds the first. Each pair gives
    up to two new terms, and their rows are transposed back.
    """
    terms = len(amplitudes)
    # Gates change the padding past the last term too, which must not make a qubit look used.
    planes[:, -1] &= _ALL >> np.uint64(-terms & 63)
    live = np.array([q for q in range(len(planes)) if q != target and planes[q].any()])
    rows = _to_rows(planes, live)
    owners, pairs = _pair_up(rows, terms)
    before = np.zeros((len(owners), 2), np.complex128)
    for term in range(terms):
        before[pairs[term], _bit(planes[target], term)] = amplitudes[term]

    words = (2 * len(owners) + 63) >> 6
    new_rows = np.zeros((rows.shape[0], 64 * words), np.uint64)
    new_amplitudes = np.empty(2 * len(owners), np.complex128)
    sides = np.zeros(words, np.uint64)
    count = 0
    for pair in range(len(owners)):
        owner = owners[pair]
        for side in range(2):
            left, right = before[pair, side], 0j
            if _bit(enabled, owner):
                left, right = matrix[side, 0] * before[pair, 0], matrix[side, 1] * before[pair, 1]
            if _size(left + right) > _CANCELLED * _size(left):
                for block in range(rows.shape[0]):
                    new_rows[block, count] = rows[block, owner]
                new_amplitudes[count] = left + right
                sides[count >> 6] |= np.uint64(side) << np.uint64(count & 63)
                count += 1

    new_planes = np.zeros((len(planes), (count + 63) >> 6), np.uint64)
    for word in range(new_planes.shape[1]):
        new_planes[target, word] = sides[word]
        for block in range(rows.shape[0]):
            _transpose(new_rows[block, 64 * word : 64 * word + 64])
        for place in range(len(live)):
            new_planes[live[place], word] = new_rows[place >> 6, 64 * word + (place & 63)]
    return new_planes, new_amplitudes[:count]


@numba.njit(inline="always")
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@numba.njit(inline="always")
def _bit(plane: np.ndarray, term: int) -> np.int64:
    return np.int64(plane[term >> 6] >> np.uint64(term & 63) & _ONE)


@numba.njit
def _to_rows(planes: np.ndarray, live: np.ndarray) -> np.ndarray:
    """rows[block, term] holds the live qubits 64·block onward of one basis state."""
    rows = np.zeros(((len(live) + 63) >> 6, 64 * planes.shape[1]), np.uint64)
    for word in range(planes.shape[1]):
        for place in range(len(live)):
            rows[place >> 6, 64 * word + (place & 63)] = planes[live[place], word]
        for block in range(rows.shape[0]):
            _transpose(rows[block, 64 * word : 64 * word + 64])
    return rows


@numba.njit
def _transpose(square: np.ndarray) -> None:
    """Transpose a 64x64 bit matrix in place, by exchanging ever smaller off-diagonal blocks."""
    size, mask = 32, np.uint64(2**32 - 1)
    while size:
        shift = np.uint64(size)
        for start in range(0, 64, 2 * size):
            for row in range(start, start + size):
                differ = (square[row] >> shift ^ square[row + size]) & mask
                square[row] ^= differ << shift
                square[row + size] ^= differ
        size >>= 1
        mask ^= mask << np.uint64(size)


@numba.njit
def _pair_up(rows: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows. Returns the first term with each, and each term's number."""
    bits = 2
    while 1 << bits < 2 * terms:
        bits += 1
    table = np.full(1 << bits, -1, np.int64)
    owners, pairs = np.empty(terms, np.int64), np.empty(terms, np.int64)
    count = 0
    for term in range(terms):
        digest = np.uint64(0)
        for block in range(rows.shape[0]):
            digest = (digest ^ digest >> np.uint64(29) ^ rows[block, term]) * _GOLDEN
        slot = np.int64(digest >> np.uint64(64 - bits))
        while table[slot] >= 0 and not _same(rows, owners[table[slot]], term):
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot], owners[count] = count, term
            count += 1
        pairs[term] = table[slot]
    return owners[:count], pairs


@numba.njit(inline="always")
def _same(rows: np.ndarray, first: int, second: int) -> bool:
    differ = np.uint64(0)
    for block in range(rows.shape[0]):
        differ |= rows[block, first] ^ rows[block, second]
    return not differ
