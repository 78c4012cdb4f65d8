"""Design points and simulation for any limit state. Nothing here knows of cracks.

The public methods are in `methods/`, one in each file. They work on points u of standard normal space, whose origin is
the median point, and on the *margin*, the value of the limit state, which is at most zero at failure. Some words recur:

    steering     a search, a grid or a root: it chooses where to evaluate, and carries no derivative
    on the host  in NumPy with Python loops, as opposed to traced into one JAX program
    idle         of a point that is marked with NaN, so that it is not evaluated
    lane         a row of an array of fixed size, which may be in use or idle
    witness      a point at which the margin was NaN, kept for the error message
    external     of a limit state that calls a black box, whose evaluations are dear
"""
