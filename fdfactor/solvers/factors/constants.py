"""The constants that decide a factor fit; tolerances for rounding stay beside their code."""

# The number of factors

# The most that a rule considers by default; the model is one of a few factors.
MOST_FACTORS = 15
# The paper's q: the share by which the largest eigenvalue ratio must lead the next.
MER_MARGIN = 0.5

# Telling a factor from smoothing bias that the curves share

# Bias fades with less smoothing. It keeps under this share of what a loading would keep.
BIAS_SHARE = 0.6
# The level of that test. It is small, since a real factor that is dropped distorts every curve.
BIAS_LEVEL = 1e-3
# The same share for the mean curve: a jump keeps more than this, and a smooth peak less.
ROUGH_MEAN_SHARE = 1 / 3
# The share of the curves that every point needs; with fewer, gaps alone can roughen the mean.
LEAST_SEEN = 0.7
# A component with over this share of its squares in the mean is judged as the mean.
MEAN_SHARE = 0.5
# With gaps, "less smoothing" leaves this share of the residual degrees of freedom.
LIGHT_RESIDUAL_DF = 0.6

# Splitting a component between a loading and the curves

# A coordinate that is this many standard deviations out is no chance loading, so it is curve.
OUTLYING_SD = 4.0
# The mean may be that many times further out, as a jump is large in its smoother coordinates.
JUMP_SD_RATIO = 2
# The mean curve's lam over the fit's, which a rough mean has itself pulled down.
MEAN_LAM_RATIO = 10
# With less than this share of the scores' squares in their mean, the mean curve tells little.
LEAST_SCORE_MEAN = 0.3
# A loading's variance is at most this many times that in its roughest directions; a peak's is more.
ROUGHNESS_RATIO = 3.0

# Which steps are kept

# Curves this many times further from the data than plain smoothing's have left them.
MOST_DISTANCE = 2.0
# The same where the user asked for a number of factors, or for the paper's algorithm.
MOST_ASKED_DISTANCE = 3.0
# A fit that leaves less of plain smoothing's residual degrees of freedom interpolates.
LEAST_RESIDUAL_DF = 0.25
# Such a fit is kept if its criterion is under this share of plain smoothing's: there is no noise.
DECISIVE_GAIN = 0.1
# Its curves must then be within this many times plain smoothing's distance from the data.
DECISIVE_DISTANCE = 1.5
# With gaps, factors must beat plain smoothing by this many standard errors, not by a few curves.
CLEAR_GAIN_SE = 2.0
