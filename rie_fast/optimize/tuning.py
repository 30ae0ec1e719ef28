"""Every constant of the search and the profiles. `make truth` shows what a change does.

A length is a share of the range between a value's bounds. A cost is minus a log-likelihood. A profile's *height* is the
square root of its rise over the allowed rise, so it is 1 at an interval's end.
"""

# All searches
GAIN = 0.02  # in cost. A smaller gain moves an end by about a four-hundredth of its interval's width
HASTY_GAIN = 0.06  # where a rough minimum will do
STAIR = 0.3  # in cost. A population's stairs give a difference of this size by chance
PATIENCE = 3  # tries without a gain before giving up, since stairs hide a gain from any one try
MOST_STEPS = 100  # of any loop, so that each ends. A profile that needs more is reported as unresolved
FINEST = 1e-13  # of a coordinate. A smaller difference is mostly rounding
LONGEST = 0.1  # length of a step taken blindly. A longer one could pass over a valley
GROWTH = 4  # the factor by which a step or a difference changes at a time

# The global search
SAMPLE = 1024  # points. Even one free value can hide its best valley in a thousandth of the range
MEMBERS = 32  # of a population that evolves
CROSSOVER = 0.9  # the chance that a trial takes a coordinate from its mutant. A ridge needs most to move together
GENERATIONS = 12  # enough to leave a plateau. Descents are quicker from there
STARTS = 2  # descents, times the square of the number of parameters, since each adds valleys to all the others'
FINALISTS = 8  # descents that are never dropped, so that a second optimum is kept
SEARCH_CELLS = 128  # of a population. More are needed to place an optimum, but not to find its valley

# A descent
FIRST_WIDTH = 0.02  # length of a difference, until its effect has been seen
REACH = 2  # standard errors by which a difference moves the predictions. That sees through a population's stairs
BLURRED = 16  # a curvature below so many times the differences' own error is mostly that error
DAMPINGS = 1e-15, 1e3  # in units of the largest curvature: from its rounding to a step of next to nothing
POLISH = 1e-9  # the gain at which the best point has all the digits that are printed

# A profile
CLIMB = 0.33  # height that a step aims to gain, which gives a curve three points or more on each side
BRACKET = 0.15  # height between two points, within which an end is interpolated
JUMP = 0.4  # height. A smaller jump may be a population's stairs, and a larger one is a cliff
INSET = 0.1  # of a bracket, which a new point keeps on either side, so that the bracket always shrinks
CLIFF_GAP = 5e-4  # how closely an end is bracketed at a cliff, as a share of its distance from the best value
RESTARTS = 3  # descents from elsewhere that must fail before an end is believed

# What an end means
NOTICEABLE = 0.1  # of an interval's width. An end that may be off by more gets a warning
MUCH = 0.5  # of the width. An end that wider bounds move by more is theirs, and not the data's
NEAR_BOUND = 0.03  # length. Where the cost has no slope, a value stops short of the bound that holds it
MARGINS = 0.5, 1.0, 1.5  # lengths by which the bounds are moved out in turn. One long move would lose a ridge
ORDER = 0.75  # the power of its cells by which a sample's error falls with two varied parameters. With one it is 1
MOST_MOVE = 0.07  # of the width, with more cells or steps. The finer model has an error too, which may hide some
MOST_REFINEMENTS = 3  # of a population, each with GROWTH times the cells. The last costs about as much as the fit did
TIED = 3  # the factor by which other values widen an interval, if they are tied to its own
FRACTIONS = 0.25, 1, 2  # of a partner's move that are tried alone, since alone it may need less or more
