"""The tolerances that several coupled kernels share. Each file names its own besides.

Forces are judged against the point's `floor`, and lengths against `sites.length_scale`.
"""

FLOOR = 1e-13  # the floor, as a share of the largest force. Rounding inside a formula can reach it
LEAST_FLOOR = 1e-30
SURE = 1e3  # a force of so many floors is not rounding
FINEST = 1e-3  # in floors: a change of load that is no longer worth halving
LEAST_LENGTH = 1e-3  # as a share of the search box: the scale of lengths near the origin
JUMP_STRIDE = 0.125  # the longest share of a jump that a search for its barrier takes at once
