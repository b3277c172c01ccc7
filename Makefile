ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
export PYTHONUTF8 := 1
else
PYTHON ?= python3
BIN := .venv/bin
endif
SEED ?= 0
PINCH := $(BIN)/pinch
NOW := $(shell date +%Y%m%d-%H%M%S)
DEMO ?= runs/demo-$(NOW)
RUNS ?= runs/$(NOW)

.PHONY: install test test-slow lint docs test-clients notebook check-install check-lowest demo tune perf leaderboard study study-traffic study-against pretrained pictures

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/clients: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev,clients]"
	touch $@

test-clients: .venv/clients
	$(BIN)/python -m pytest --numprocesses 2 tests/clients

notebook: .venv/clients
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute --timeout 900 examples/tour.ipynb

.venv/docs: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev,docs]"
	touch $@

docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fresh-env --nitpicky --fail-on-warning --conf-dir docs . build/manual
	@echo "The manual is build/manual/docs/index.html"

check-install: install
	bash .ci/check-install
	bash .ci/check-new-python 3.13
	bash .ci/check-new-python 3.14

check-lowest: install
	bash .ci/check-lowest

tune: install
	$(BIN)/python scripts/tune_controls.py

demo: install
	$(PINCH) train --seed $(SEED) --out $(DEMO)/agent
	$(PINCH) compare --preset paper --policy $(DEMO)/agent --policy sca --policy search \
		--policy conventional --policy centred --out $(DEMO)/report

perf: install
	$(BIN)/python -m perf

leaderboard: install
	$(PINCH) leaderboard --out $(RUNS)/leaderboard
	cp $(RUNS)/leaderboard/leaderboard.md $(RUNS)/leaderboard/leaderboard.csv docs

study: install
	PATH="$(CURDIR)/$(BIN):$$PATH" sh scripts/study.sh $(RUNS)/study

study-traffic: install
	PATH="$(CURDIR)/$(BIN):$$PATH" sh scripts/traffic.sh $(RUNS)/traffic

study-against: install
	PATH="$(CURDIR)/$(BIN):$$PATH" sh scripts/against.sh $(RUNS)/against

# A row of the findings' gaps: a plain MLP, the best shipped agent, and the best policy with no learning.
GAP_paper := --policy search --policy generalist
GAP_blocked := --policy mapper --policy pretrained-blocked
GAP_fading := --policy explorer --policy pretrained
GAP_traffic := --policy mpc --policy pretrained-traffic
ENV_blocked := --env control
ENV_fading := --env control

gap-%: install
	$(PINCH) train --preset $* --network mlp $(ENV_$*) --out $(RUNS)/mlp-$*
	$(PINCH) compare --preset $* $(GAP_$*) --policy $(RUNS)/mlp-$*

# The pictures of the README and the tutorials.
pictures: install
	$(PINCH) paper --out $(RUNS)/paper
	cp $(RUNS)/paper/figures/fig2.png docs/fig2.png
	$(BIN)/python scripts/make_animation.py docs/tracking.gif
	$(BIN)/python scripts/tutorial_pictures.py
	$(BIN)/python scripts/learning_curves.py docs/learning.png
	$(PINCH) solve examples/room.csv --obstacles examples/shelves.csv --policy search \
		--heatmap docs/shelves.png

# The agents that ship.
GRAPH := --network graph
TRAIN_pretrained := --env control $(GRAPH) --n-devices 4 --n-antennas 4 --steps 8000000
TRAIN_pretrained-uncertain := --env control $(GRAPH) --preset uncertain --steps 3000000
TRAIN_pretrained-blocked := --env control $(GRAPH) --preset blocked --steps 3000000
TRAIN_pretrained-mobile := --env tracking $(GRAPH) --preset mobile --horizon 400 --steps 5000000 \
	--validation-episodes 128
DISTIL := --env control --imitate feedback --set wavelengths=256
TRAIN_generalist := $(DISTIL) --imitation-episodes 4000 --steps 20000 --validation-episodes 128 \
	--vary n_devices=2:8:1 --vary n_antennas=2:8:1 --vary height=2:5:1 --vary tx_power_dbm=0,10,20
TRAIN_pretrained-multi := $(DISTIL) --imitation-episodes 1600 --steps 4096 --validation-episodes 32 \
	--set n_envs=32 --preset multi --vary access=mmse,zf --vary objective=min,sum
TRAIN_pretrained-slots := --preset slots
TRAIN_pretrained-delayed := --preset delayed --imitate feedback --imitation-episodes 3000 \
	--set lookahead=10 --steps 100000 --validation-episodes 128
TRAIN_pretrained-traffic := --preset traffic --set backprop_updates=800 --set rounds=2 --steps 1 \
	--set learning_rate=1e-6
TRAIN_pretrained-secrecy := --preset secrecy --network mlp
TRAIN_pretrained-isac := --preset isac --network mlp
TRAIN_pretrained-age := --preset age
TRAIN_pretrained-battery := --preset battery
TRAIN_channel-secrecy := --preset secrecy
TRAIN_channel-isac := --preset isac
TRAIN_channel-sum-rate := --load examples/problems/sum_rate.py --objective sum-rate --access tdma \
	--n-devices 4 --n-waveguides 4 --n-antennas 2

pretrained: $(addprefix weights-,generalist pretrained $(addprefix pretrained-,uncertain blocked \
	mobile multi slots delayed traffic secrecy isac age battery) \
	$(addprefix channel-,secrecy isac sum-rate))

# These two names share others' weights.
weights-pretrained-downlink: weights-pretrained-multi ;
weights-pretrained-power: weights-generalist ;

weights-%: install
	$(PINCH) train $(TRAIN_$*) --seed 0 --out $(RUNS)/$*
	cp $(RUNS)/$*/agent.npz agents/weights/$*.npz
