"""The tolerances that several coupled kernels share. Each file names its own besides.

None has a unit. A mark's forces are judged against its `floor`, and its moves against `sites.lengths`.
"""

SURE = 1e3  # a force of so many floors is not rounding
FINEST = 1 / 16  # in floors: a change of load that is no longer worth halving
HAIR = 8  # in floors: how much more each mark resists than the one before it, which breaks ties
FLAT = 1e-12  # of a mark's stiffness: ground that bends down by less is flat
FAR = 1e12  # in units: a state beyond this has run away
