"""Derivatives in each framework, and finite differences to check them against."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import torch
from pennylane import numpy as pnp


def flattened(node):
    return lambda *args: qml.math.concatenate([qml.math.reshape(r, (-1,)) for r in node(*args)])


def torch_jacobian(function, *args):
    return torch.autograd.functional.jacobian(function, tuple(map(torch.tensor, args)))


def differences(function, x, step=1e-3):
    """Central differences of fourth order."""
    columns = []
    for index in np.ndindex(x.shape):
        delta = np.zeros(x.shape)
        delta[index] = step
        near, far = (np.asarray(function(x + k * delta)) - function(x - k * delta) for k in (1, 2))
        columns.append((8 * near - far) / (12 * step))
    return np.moveaxis(np.array(columns), 0, -1).reshape(columns[0].shape + x.shape)


JACOBIANS = {
    "autograd": lambda f, x: qml.jacobian(f)(pnp.array(x)),
    "torch": lambda f, x: torch_jacobian(f, x)[0],
    "jax": lambda f, x: jax.jacobian(f)(jnp.array(x)),
    "jit": lambda f, x: jax.jit(jax.jacobian(f))(jnp.array(x)),
}

HESSIANS = {
    "autograd": lambda f, x: qml.jacobian(qml.grad(f))(pnp.array(x)),
    "torch": lambda f, x: torch.autograd.functional.hessian(f, torch.tensor(x)),
    "jax": lambda f, x: jax.hessian(f)(jnp.array(x)),
    "jax, reversed twice": lambda f, x: jax.jit(jax.jacrev(jax.grad(f)))(jnp.array(x)),
}
