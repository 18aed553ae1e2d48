"""The frame: the addresses through which emitted code reaches everything but its own t, x and output."""

# `locks` holds each switch's side during a step, or NaN to let it follow its gap. `seeds` holds a direction:
# the change of time, and from SEED_START on the change of x. `kernels` is a table of addresses, and `recall`
# the address of the routine that reads a dead time.
BUFFERS = ("parameters", "discrete", "counts", "hits", "locks", "seeds", "guesses", "kernels", "recall")
SEED_START = 8
