from functools import reduce
from itertools import product

import numpy as np
import pytest
from references import close, gammas, word_matrix

from pennylane_dgauss.gaussian.words import Words, commuting_products, monomials


def matrix(words, k, n):
    letters, sites = np.full(n, "I"), slice(*words.start[k : k + 2])
    letters[words.wire[sites]] = np.array(list("XYZ"))[words.letter[sites]]
    return word_matrix(letters)


@pytest.mark.parametrize("pure", [False, True])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_every_word_is_its_monomial(n, pure):
    g = [None, *gammas(n), word_matrix("Z" * n)]
    words = Words.table(range(n), range(3))
    sets = monomials(words, n, pure)
    for k, letters in enumerate(product("IXYZ", repeat=n)):
        cuts = sets.cut[sets.start[k] : sets.start[k + 1]].reshape(-1, 2)
        pairs = np.reshape([i for lo, hi in cuts for i in range(lo, hi)], (-1, 2))
        factors = [1j * g[a] @ g[b] if a else -g[b] for a, b in pairs]
        close(sets.sign[k] * reduce(np.matmul, factors, np.eye(2**n)), word_matrix(letters))
        assert sets.degree[k] == pairs.size


def test_commuting_products():
    words = Words.table([0, 1], range(3))
    products, first, second, sign = commuting_products(words)
    assert len(sign) == 15 + 15 * 6 // 2
    for k, (i, j) in enumerate(zip(first, second, strict=True)):
        close(sign[k] * matrix(products, k, 2), matrix(words, i, 2) @ matrix(words, j, 2))
