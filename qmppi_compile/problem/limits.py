"""The stated limits on a problem. Each is well above real use, and bounds time and memory.

The size of a data file is limited by its reader in `data_files`, to what `TABLE_CELLS` can take:
512 MiB for CSV, 128 MiB for an image and 64 MiB for JSON. A map's YAML file may have 64 KiB.
"""

FILE_BYTES = 8 * 2**20  # Of a problem file.
FILE_KEYS = 20_000  # Its keys and sections.
FILE_VALUES = 1_200_000  # The entries of its lists.
NESTING = 100  # The depth of an expression.
EXPRESSION_CHARACTERS = 200_000  # Of one expression.
OPERATIONS = 100_000  # In all the expressions, as they are written.
EXPANDED_OPERATIONS = 10**12  # In one expression, with every [let] name written out.
FLAT_OPERATIONS = 400_000  # In the dynamics or a cost, with vectors written out as numbers.
EXPONENT = 1000  # The size of a constant exponent.
MAGNITUDE = 1e300  # The size of any number.
NUMBER_CHARACTERS = 1500  # Of one number.
NAME_CHARACTERS = 200  # Of one name.
STEPS = 10_000  # The horizon.
STATES = 256  # The names under `state`,
INPUTS = 64  # under `inputs`,
LET_NAMES = 5000  # under [let],
TABLES = 64  # under [tables],
ARRAYS = 256  # and under [arrays].
AXES = 3  # Of a table or an array.
WRITTEN_CELLS = 2**20  # The cells that are written in the problem file itself,
TABLE_CELLS = 4096 * 4096  # those of one table or array,
ALL_CELLS = 2**26  # and those of all of them together.
MATRIX_ENTRIES = 2**18  # Of a factor in a matrix product.
CONSTANT_INVERSE = 64  # The rows of a matrix of plain numbers that is inverted,
VARYING_INVERSE = 8  # and of any other.
RECORDED_OPERATIONS = 1_000_000  # To record a problem's functions, over all branches and steps.
DECISIONS = 100  # The conditions that one run of such a function branches on.
