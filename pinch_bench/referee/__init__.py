"""What makes a ranking fair, written once for every policy and every kind of episode.

The scenario sets the episode, and a policy only supplies moves. There are three rules:

1. `episode`: every value is of the scenario's whole episode.
2. `controls`: help that a policy gives itself also goes to its controls.
3. `probing.truth`: a policy that acts on what no observation has shown is marked.
"""
