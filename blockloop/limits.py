"""Limits that turn an absurd input into a prompt error. docs/file-format.md lists them for users."""

DIAGRAM_BYTES = 16 * 2**20
DATA_BYTES = 256 * 2**20
JSON_DEPTH = 100
SUBSYSTEM_DEPTH = 20
BLOCKS = 100_000
PORTS = 10_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
JOINED_SIGNALS = 20_000  # in a vector that is made of other vectors
DEAD_TIMES = 5_000  # each element of a vector counts
STATES = 2_000_000
ORDER = 100  # of a polynomial, an estimator or a collocation grid
RECORDED_VALUES = 200_000_000
SAMPLES = 10**10  # of one clock, or of a fixed-step solver
SWEEP_CASES = 20_000_000
HISTORY_BYTES = 2**30  # of all dead times together
EVENTS = 10_000  # that a result keeps: the first half of these, and the last
LINEAR_STATES = 3_000  # of a loop whose margins are sought, or of a sampled linear model
DISCRETIZED_STATES = 300  # of one block
MPC_MOVES, MPC_PREDICTIONS = 500, 5_000
FILTER_STATES = 20
