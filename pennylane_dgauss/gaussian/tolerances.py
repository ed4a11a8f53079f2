"""Every tolerance of the package, with what it tells apart. One float64 rounding is 1.1e-16."""

# Input that users round, print or store in single precision.
ROUNDED = 1e-5  # the largest fault (as in RᵀR - 1) of input that was printed to six decimals
SINGLE_PRECISION = 1e-6  # about ten float32 roundings
DOUBLE_PRECISION = 1e-12  # what a short float64 computation may be off by
DEFECT_MARGIN = 10  # input that shows a defect δ may hide other errors of this many δ
ROUNDED_AWAY = 1e-3  # radians in all on one wire: a thousand gates printed to six decimals

# Dense input, and angles.
EIGHT_DIGITS = 1e-8  # the error of an amplitude as NumPy prints it
DENSE_VECTOR = 1e-11  # what float64 leaves between a vector of up to 16 wires and its Gaussian form
POLISHED = 1e-14  # a matrix this near to unitary gains nothing from another Newton step
SINGLE_ANGLE = 2.4e-7  # two float32 roundings of an angle, relative to its size
MATRIX_DUST = 1e-16  # a Pauli coefficient this far below a matrix's largest is lost in rounding

# Results with shots.
AXIS_DIGITS = 13  # axes that agree to this many decimals are measured in the same shots
OUTCOME_DIGITS = 13  # eigenvalues that agree to this many digits of the norm are one outcome
NEGLIGIBLE = 1e-18  # an entry of G that is dropped: a hundredth of one rounding

# Exponentials.
PROPORTIONAL = 2e-15  # angles this close to multiples of one row are times × one Hamiltonian
MAX_PHASE = 1e9  # radians; a few roundings of a mode's energy then move its phase by under 1e-6

# Numbers that the package computes.
ZERO = 1e-13  # an entry or mode energy this far below the largest is left over from rounding
DUST = 1e-15  # what cos(π/2) leaves in place of zero, also after a few products
IMPOSSIBLE = 1e-13  # a conditional probability (1 ± ⟨Z⟩)/2 this small is rounding error

# States and Hamiltonians.
RESOLVED = 1e-11  # a factor of a probability this large keeps four digits through rounding
PURE = 1e-9  # the most that rounding makes of Σ(1 - λ²) in a pure state on thousands of wires
DENSE_DISTANCE = 1e-8  # what rounding leaves between dense input and its Gaussian form

# Rings whose parity is not definite.
UNMOVED = 1e-14  # a rotation moves a unit vector by this much through rounding alone
STABLE_PIVOT = 0.05  # dividing by a contraction this large costs about one digit
PHASE_DRIFT = 1e-14  # of the phase between the sectors, per closing step and radian of evolution
SMALLEST_SCALE = 1e-100  # of a product of pivots, so that neither it nor its inverse leaves float64

# Exact sums over branches, and their gradients.
CANCELLING = 1e-2  # a probability (1 ± ⟨Z⟩)/2 below this has lost two digits to cancellation
VANISHING = 1e-26  # a probability from the squares of a row this small is rounding error
LIKELY = 1e-3  # a postselection with at least this probability costs at most three digits
JITTER = 4e-15  # stands for the rounding error in an entry of G after about a thousand gates
RESULT_DRIFT = 1e-7  # the most that jitter may change a postselected value or derivative
WEIGHT_DRIFT = 1e-3  # if it changes the postselection's probability by more, that may be zero
MAX_AMPLIFICATION = 1e3  # undoing noise may cost this factor of precision between checkpoints
SMALLEST_EIGENVALUE = 1e-16  # of a density matrix; smaller ones are lost in rounding
UNPOLARIZED = 1e-6  # stands in for a smaller λ in slope(λ) / λ, which is flat there to about λ²
STEEP_ENTROPY = 1e-9  # an entropy's slope by a noise probability p is off by about 1e-16 / p

# The compiler.
UNDERFLOW = 1e-290  # below this, floats lose digits, and a quotient of two is no cosine
NEGLIGIBLE_ANGLE = 1e-14  # what is left of a zero angle; it gets no gate
EXACT_PER_WIRE = 2.5e-13  # a circuit this close, times its wires, is exact: rounding adds up so
LOWEST_CUTOFF = 1e-14  # a singular value below this is the SVD's own rounding
SMALL_INFIDELITY = 1e-3  # below this, the sum over pairs of modes is within 0.1% of the infidelity
CONSERVED = 1e-10  # pairing this weak is rounding, as in modes that lie 1e-6 apart in energy
DIFFERENCED = 1e-3  # the symmetric part of a generator that finite differences put there

# Pivots in the sums of Pfaffians for non-Gaussian gates, beside the largest entry of their rows.
LEAST_PIVOT = 1 / 32  # a smaller one waits: second derivatives lose up to its inverse cube
GOOD_PIVOT = 1 / 2  # no better one is sought
VANISHING_PIVOT = 1e-100  # stands in for 0 where both rows vanish; its inverse square is finite
TINY_PROBABILITY = 1e-8  # an error of 1e-15 in such a sum would show in its first seven digits
