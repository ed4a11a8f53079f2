"""Pauli words in a case's frame, and the ways to write them and their sums.

A word is a dict from positions on the line to the letters of the standard frame.
"""


def pair(case):
    """A word that is a Majorana pair on the case's line, or closes its ring."""
    n, kind = case.n, case.random.random()
    if "ring" in case.settings and kind < 0.25:
        return closing_bond(case)
    if "even" not in case.settings and kind > 0.88:
        j = case.pick(0, case.random.randrange(n))
        case.note("displacement")
        return dict.fromkeys(range(j), "Z") | {j: case.pick("X", "Y")}
    if n == 1 or kind > 0.6:
        return {case.random.randrange(n): "Z"}
    i = case.random.randrange(n - 1)
    j = i + 1 if case.chance(0.8) else case.random.randrange(i + 1, n)
    if j > i + 1:
        case.note("string")
    return dict.fromkeys(range(i, j), "Z") | {i: case.pick("X", "Y"), j: case.pick("X", "Y")}


def closing_bond(case):
    case.note("closing-bond")
    return {case.n - 1: case.pick("X", "X", "Y"), 0: case.pick("X", "X", "Y")}


def any_word(case, most=6):
    return {j: case.pick("X", "Y", "Z") for j in case.some_positions(most)}


def spelled(case, word):
    """The letters in the case's frame, and their positions, in a random order."""
    positions = case.random.sample(list(word), len(word))
    return "".join(case.frame[j]["XYZ".index(word[j])] for j in positions), positions


def product(case, word):
    factors = zip(*spelled(case, word), strict=True)
    return " @ ".join(f"qml.{letter}({case.wire(j)})" for letter, j in factors)


def rotation(case, word, angle):
    """``exp(-i angle word / 2)``, by its own name where it has one."""
    letters, positions = spelled(case, word)
    if len(letters) == 1 and case.chance(0.9):
        return f"qml.R{letters}({angle}, {case.wire(positions[0])})"
    if letters in ("XX", "YY", "ZZ") and case.chance(0.9):
        return f"qml.Ising{letters}({angle}, {case.wires(positions)})"
    if set(letters) == {"Z"} and case.chance(0.5):
        return f"qml.MultiRZ({angle}, {case.wires(positions)})"
    return f"qml.PauliRot({angle}, {letters!r}, {case.wires(positions)})"


def weighted_sum(case, words, train_rate=0.0):
    """A sum of the words in a random order. Its coefficients' sizes add up to about 1."""
    terms = [product(case, word) for word in case.random.sample(words, len(words))]
    if case.chance(0.1):
        terms.insert(case.random.randrange(len(terms)), f"qml.I({case.wire(0)})")
    # Beside a PyTorch tensor, PennyLane rounds plain numbers to float32. These survive that.
    numbers = [round(64 * case.number(2 / len(terms))) / 64 or 0.5 for _ in terms]
    if case.trains(train_rate):
        case.note("coefficient")
        numbers[0] = case.trainable(case.pick(0.0, numbers[0], numbers[0]))
    coefficients, operators = (f"[{', '.join(map(str, x))}]" for x in (numbers, terms))
    scaled = [f"qml.s_prod({c}, {term})" for c, term in zip(numbers, terms, strict=True)]
    return case.pick(
        f"qml.dot({coefficients}, {operators})",
        f"qml.Hamiltonian({coefficients}, {operators})",
        f"({' + '.join(scaled)})",
    )
