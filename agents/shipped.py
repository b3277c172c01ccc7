"""The agents that come with the package. `make pretrained` remakes them."""

from pathlib import Path

SHIPPED = {
    name: Path(__file__).with_name("weights") / f"{name}.npz"
    for name in ("pretrained", "pretrained-uncertain", "pretrained-blocked", "pretrained-mobile")
}
