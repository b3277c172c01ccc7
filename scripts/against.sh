#!/bin/sh
# Trains with and without an expert, for the table in docs/agents.md. Usage: sh scripts/against.sh FOLDER
# The steps are chosen so that both runs of a pair take the same time.
set -eu
mkdir -p "$1"
cd "$1"

mlps=""
ppos=""
for seed in 0 1 2; do
    pinch train --network mlp --steps 1000000 --seed $seed --out mlp-$seed
    pinch train --network mlp --against search --steps 160000 --seed $seed --out mlp-against-$seed
    pinch train --preset traffic --steps 1200000 --seed $seed --out ppo-$seed
    pinch train --preset traffic --against anticipate --steps 1200000 --seed $seed --out ppo-against-$seed
    pinch train --preset traffic --set group_size=1 --steps 1200000 --seed $seed --out ppo-alone-$seed
    mlps="$mlps --policy plain=mlp-$seed --policy against=mlp-against-$seed"
    ppos="$ppos --policy alone=ppo-alone-$seed --policy groups=ppo-$seed --policy against=ppo-against-$seed"
done
pinch compare --preset paper $mlps --reference plain
pinch compare --preset traffic $ppos --reference groups
