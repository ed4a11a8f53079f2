"""Products of forms and transitions, against dense Majorana operators."""

from functools import reduce

import numpy as np
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from references import close, gammas, seeds

from pennylane_dgauss.gaussian.program import Sources
from pennylane_dgauss.gaussian.rings.forms import exponential_ratio, rotation_of, shortened
from pennylane_dgauss.gaussian.rings.transition import Transition
from pennylane_dgauss.gaussian.unitary.exponential import Exponential
from pennylane_dgauss.gaussian.words import Monomials

GAMMAS = gammas(3)


def operator_of(forms):
    return reduce(np.matmul, np.tensordot(forms.T, GAMMAS, 1), np.eye(8))


def unit_forms(rng, count, on_axes):
    forms = np.eye(6)[:, rng.integers(6, size=count)] if on_axes else rng.normal(size=(6, count))
    return forms * rng.choice([-1, 1], count) / np.linalg.norm(forms, axis=0)


@given(seeds, st.integers(1, 20), st.booleans())
def test_shortening_keeps_the_operator_with_its_sign(seed, pairs, on_axes):
    forms = unit_forms(np.random.default_rng(seed), 2 * pairs, on_axes)
    short, unitary = shortened(forms), operator_of(forms)
    assert short.shape[1] <= 6
    close(operator_of(short), unitary)
    close(unitary @ GAMMAS @ unitary.conj().T, np.tensordot(rotation_of(forms).T, GAMMAS, 1))


def test_minus_one_is_not_shortened_to_one():
    close(operator_of(shortened(np.eye(6)[:, [0, 1, 0, 1]])), -np.eye(8))


@given(seeds, st.sampled_from([0.0, 0.1, 3.0, 200.0]))
def test_ratio_of_exponentials(seed, time):
    rng, (a, b) = np.random.default_rng(seed), np.triu_indices(6, 1)
    bottom = time * rng.normal(size=15)
    top = bottom * rng.choice([1, -1], 15, p=[0.8, 0.2])
    blocks, unitaries = [], []
    for angle in (top, bottom):
        blocks.append(Exponential.of_terms(np.arange(6), a, b, angle[None], Sources.fixed(15)))
        unitaries.append(scipy.linalg.expm(np.tensordot(angle, GAMMAS[a] @ GAMMAS[b], 1) / 2))
    close(operator_of(exponential_ratio(*blocks)), unitaries[0] @ unitaries[1].conj().T, 1e-9)


@given(seeds, st.booleans(), st.sampled_from([(0, 2), (1, 5), (0, 6)]))
def test_transition_also_between_orthogonal_states(seed, on_axes, span):
    rng = np.random.default_rng(seed)
    state = operator_of(unit_forms(rng, 4, on_axes))[:, 0]
    moments = np.einsum("x,axy,byz,z->ab", state.conj(), 1j * GAMMAS, GAMMAS, state).real
    left, right = unit_forms(rng, 2, on_axes), unit_forms(rng, 6, on_axes)
    degree = span[1] - span[0]
    sets = Monomials(np.array([0, 2]), np.array(span), np.ones(1), np.array([degree]))
    middle = 1j ** (degree // 2) * operator_of(np.eye(6)[:, slice(*span)])
    expected = state.conj() @ operator_of(left) @ middle @ operator_of(right) @ state
    close(Transition(moments, left, right, 1.0).wick(sets), [expected])
