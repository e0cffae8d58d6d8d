# `make demo` and `make test` set up everything that they need.

PYTHON ?= python3
BIN := .venv/bin
RENODE := $(abspath .venv/renode)

DEMO_PACKAGES := gcc libc6-dev gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
TEST_PACKAGES := git g++ clang libclang-rt-dev cmake cppcheck chromium \
	gcc-powerpc-linux-gnu libc6-dev-powerpc-cross qemu-user \
	gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf qemu-system-misc
WINDOWS_PACKAGES := gcc-mingw-w64-x86-64-win32 wine wine64

LIBRARY_FILES := $(shell find c_kernels -name '*.[ch]')
C_FILES := $(LIBRARY_FILES) $(shell find edgesoh firmware_bridge fuzz hil_tests tests -name '*.[ch]')
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all

# The tests start Python hundreds of times, and each would compile the project afresh.
unexport PYTHONDONTWRITEBYTECODE

# Targets run in turn, but for those given to this. Each of them would leave a core idle.
SIDE_BY_SIDE = $(MAKE) --no-print-directory --jobs=2 --output-sync PARALLEL=1
ifndef PARALLEL
.NOTPARALLEL:
endif

.PHONY: demo test setup test-setup test-packages lint pytest sanitize renode windows accuracy bench mutants fuzz clean

demo: setup
	$(BIN)/edgesoh demo

test: test-setup
	@$(SIDE_BY_SIDE) --assume-old=test-setup lint sanitize
	@$(MAKE) --no-print-directory --assume-old=test-setup pytest

setup:
	@PYTHON=$(PYTHON) tools/install_system_packages.sh $(DEMO_PACKAGES)
	@$(MAKE) --no-print-directory --silent .venv/built

test-setup:
	@PYTHON=$(PYTHON) tools/install_system_packages.sh $(DEMO_PACKAGES)
	@$(SIDE_BY_SIDE) --silent .venv/tflite-rig test-packages

test-packages:
	@PYTHON=$(PYTHON) tools/install_system_packages.sh $(TEST_PACKAGES)

.venv/built: pyproject.toml constraints.txt c_kernels/build.py $(LIBRARY_FILES)
	@echo "Installing edgesoh into .venv"
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@# An extension from c_kernels/build.py has another name, and would hide the new one.
	@rm -f c_kernels/_native*.so
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[train,fleet,can,mdf,cyclers,px4,dev]"
	touch $@

# Kept apart from the other packages, for the test of a rig that has these in their place.
.venv/tflite-rig: tests/installation/tflite-rig.txt | .venv/built
	rm -rf $@
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --target $@ -r $<
	mkdir -p $@

lint: test-setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	cppcheck --quiet --error-exitcode=1 --std=c99 --inline-suppr \
		--enable=warning,portability,performance,style \
		-I c_kernels/include -I c_kernels/src -I firmware_bridge/firmware/agent \
		-I firmware_bridge/firmware/cores/bare_metal -I firmware_bridge/firmware/cores/cortex_m \
		-DSOH_BIG_ENDIAN=0 c_kernels firmware_bridge/firmware

pytest: test-setup
	$(BIN)/pytest -n auto --dist worksteal

# In a copy of the tree, so that the sanitized extension never replaces the installed one.
# Capturing only Python's streams lets a sanitizer's report through.
sanitize: test-setup
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -r c_kernels edge_models firmware_bridge edgesoh testbed tests hil_tests tools conftest.py \
		pyproject.toml build/sanitized
	cd build/sanitized && export CFLAGS="-g $(SANITIZERS)" && ../../$(BIN)/python c_kernels/build.py && \
		EDGESOH_DATA="$(abspath $(EDGESOH_DATA))" ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		../../$(BIN)/python -m pytest -n auto --capture=sys -m "not compiles" --board host \
		tests/c_kernels tests/edge_models/compiler/test_operators.py hil_tests/test_conformance.py

# Not part of `make test`: Renode takes 1 GB, and micromamba to install it.
renode: setup
	test -x $(RENODE)/bin/renode || \
		micromamba create --yes --quiet --prefix $(RENODE) --channel conda-forge renode-cli=1.16.1
	micromamba run --prefix $(RENODE) $(BIN)/pytest hil_tests/test_renode.py

windows: setup
	@PYTHON=$(PYTHON) tools/install_system_packages.sh $(WINDOWS_PACKAGES)
	$(BIN)/pytest hil_tests/windows

accuracy: setup
	$(BIN)/python -m tools.bench accuracy

# BENCHMARK names a folder of models with peer.csv; without it, generated models are measured.
bench: setup
	$(BIN)/python -m tools.bench gauge
	$(BIN)/python -m tools.bench recipes
	$(BIN)/python -m tools.bench helium
	$(BIN)/python -m tools.bench runtime $(BENCHMARK)

mutants: test-setup
	$(BIN)/python -m tools.mutants

fuzz: test-setup
	$(BIN)/python -m fuzz.run
	EDGESOH_FUZZ_SECONDS=600 $(BIN)/pytest tests/c_kernels/runtime -k sanitizers

clean:
	rm -rf .venv build demo *.egg-info c_kernels/*.so
