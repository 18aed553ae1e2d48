"""The scheduler and its steppers, in numba. They see addresses and arrays, never a block."""
