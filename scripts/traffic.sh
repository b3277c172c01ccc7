#!/bin/sh
# Trains and compares the agents in the tables of docs/traffic.md. Usage: sh scripts/traffic.sh FOLDER
set -eu
scripts=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1"
cd "$1"

for seed in 0 1 2; do
    pinch train --preset traffic --seed $seed --out ppo-$seed
    pinch train --preset traffic --seed $seed --out backprop-$seed \
        --set backprop_updates=800 --set rounds=2 --steps 1 --set learning_rate=1e-6
    for reference in maxweight anticipate; do
        pinch compare --preset traffic --policy $reference --policy ppo-$seed --policy backprop-$seed
    done
done
rivals="--policy anticipate --policy pretrained-traffic --episodes 1000 --seed 1"
pinch sweep --preset traffic --vary traffic_load=1.2,2.4,3 $rivals --out loads
pinch sweep --preset traffic --vary n_devices=4,12,16 $rivals --out devices

pinch train --preset traffic --out large --validation-episodes 2000 --steps 1 --set learning_rate=1e-6 \
    --set backprop_updates=2400 --set rounds=3 --set width=48
python "$scripts/refine_traffic.py" large large.npz
pinch compare --preset traffic --seed 2026 \
    --policy "long mpc=mpc:steps=70,futures=32,iterations=16,discount=0.98,size=0.7" \
    --policy pretrained-traffic --policy large.npz
