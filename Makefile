# Every target sets up what it needs in .venv. `make help` lists them.
PYTHON ?= python3
VENV ?= .venv
PY := $(VENV)/bin/python
READY := $(VENV)/.installed
JOBS ?= auto

.PHONY: help setup demo test test-long lint bench scale rates synth formal soak upsets board board-sim round-trips fuzz reproduce quality bands enhance enhance-weights tables dct-tables rate-tables rate-prices rate-tuning channel downlink quality-plot wheel lowest holes clean

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' Makefile | expand -t 17

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PY) -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

setup: $(READY) ## install the pinned tools into .venv

# IMAGE reaches the script through the environment, so that no file name is read as shell syntax.
demo: $(READY) ## run a picture through both cores (IMAGE=file for your own)
	$(PY) -m tools.demo
	$(PY) -m examples.ulx3s simulate --width 160 --height 128 --fps 100 --out build/demo/board

test: $(READY) ## the regression, with JUnit XML in build/junit.xml
	$(PY) -m pytest -n $(JOBS) --junitxml=build/junit.xml $(ARGS)

test-long: $(READY) ## the whole corpus through model, host code and cores
	$(PY) -m pytest -n $(JOBS) -m slow $(ARGS)

lint: $(READY) ## ruff and mypy
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

bench: $(READY) ## host speed beside the C libraries
	$(PY) -m tools.bench $(ARGS)

scale: $(READY) ## time and memory on 500-megapixel files
	$(PY) -m tools.scale $(ARGS)

rates: $(READY) ## accuracy and cost of rate control
	$(PY) -m tools.rate_report $(ARGS)

quality: $(READY) ## slcc beside OpenJPEG, JPEG XL and JPEG-LS, and the cost of its options
	$(PY) -m tools.quality $(ARGS)
	$(PY) -m tools.slcc_gap
	$(PY) -m tools.band_quality
	$(PY) -m tools.enhance_quality

bands: $(READY) ## what the transform across bands gains (ARGS="--time --colour")
	$(PY) -m tools.band_quality $(ARGS)

enhance: $(READY) ## what the ground filter gains (ARGS="--all --each")
	$(PY) -m tools.enhance_quality $(ARGS)

enhance-weights: $(READY) ## retrain the ground filter; installs PyTorch
	$(PY) -m pip install --quiet --constraint constraints.txt torch
	$(PY) -m tools.enhance_train $(ARGS)

holes: $(READY) ## what exact nodata costs and gains
	$(PY) -m tools.holes $(ARGS)

synth: $(READY) ## place and route the cores for the ECP5-85k
	$(PY) -m tools.synth $(ARGS)

formal: $(READY) ## prove the handshake rules with SymbiYosys
	$(PY) -m skycodec_sim.formal $(ARGS)

soak: $(READY) ## random cores, frames and stalls (ARGS="--seconds 600")
	$(PY) -m skycodec_sim.soak $(ARGS)

round-trips: $(READY) ## check what files keep against GDAL, Astropy and ExifTool
	$(PY) -m tools.round_trips $(ARGS)

board: $(READY) ## the bitstream of the reference design, for a ULX3S with an ECP5-25k
	$(PY) -m examples.ulx3s build $(ARGS)

board-sim: $(READY) ## simulate that design from camera pins to UART, into skycodec receive
	$(PY) -m examples.ulx3s simulate $(ARGS)

upsets: $(READY) ## flip 1,000 bits in RAMs and 1,000 in flip-flops of a protected core
	$(PY) -m tools.upsets $(ARGS)

fuzz: $(READY) ## a million mutated streams with bounds checking on, and a million bad links
	$(PY) -m tools.fuzz $(ARGS)
	$(PY) -m tools.fuzz $(ARGS) --link

reproduce: $(READY) ## measure the four papers' claims
	$(PY) -m tools.reproduce $(ARGS)

downlink: $(READY) ## the receiver's memory over 20,000 frames on a faulty link
	$(PY) -m tools.downlink_soak $(ARGS)

quality-plot: $(READY) ## draw docs/quality.png: slcc and dct beside the peers
	$(PY) -m tools.quality_plot $(ARGS)

channel: $(READY) ## plot quality against the link's error rate
	$(PY) -m tools.channel $(ARGS)

tables: $(READY) ## retrain the entropy tables of slcc
	$(PY) -m tools.slcc_tables $(ARGS)

dct-tables: $(READY) ## derive the entropy tables of dct again
	$(PY) -m tools.dct_tables $(ARGS)

rate-tables: $(READY) ## retrain the shipped rate tables of dct
	$(PY) -m tools.rate_tables $(ARGS)

rate-prices: $(READY) ## refit the size estimate of exact rate control
	$(PY) -m tools.rate_prices $(ARGS)

rate-tuning: $(READY) ## refit the constants of one-pass rate control
	$(PY) -m tools.rate_tuning $(ARGS)

wheel: $(READY) ## build a wheel and try it in a fresh environment
	$(PY) -m tools.check_install $(ARGS)

lowest: $(READY) ## the host tests with the lowest versions that pyproject.toml allows
	$(PY) -m tools.lowest $(ARGS)

clean: ## remove build products
	rm -rf build dist
