# Each target sets up the environment that it needs. `make test PYTHON=python3.13` picks a Python.
PYTHON ?= python3

.PHONY: demo test fuzz bench docs
.PRECIOUS: .venv-%/ready

demo: .venv-plot/ready
	.venv-plot/bin/python tutorials/quench.py

test: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy pennylane_dgauss compiler benchmarks docs tutorials
	@# Two test processes with BLAS threads of their own would only get in each other's way.
	OMP_NUM_THREADS=1 .venv-test/bin/pytest -n 2 --dist worksteal

fuzz: .venv-test/ready
	PYTHONPATH=tests OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1 .venv-test/bin/python -m differential \
		--cases 50000 --workers 2 $(ARGS)

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks $(ARGS)

docs: .venv-test/ready
	.venv-test/bin/python docs/generate_api.py
	.venv-test/bin/jupyter execute --inplace tutorials/*.ipynb

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable ".[$*]"
	touch $@
