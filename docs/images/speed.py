"""Draws the first table of performance.md. Run `python docs/images/speed.py` after changing it."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).parent
ROW = re.compile(r"^\| `\w+` \| (.+?) \| .+? \| (\w+).*\| ([\d.]+)x \|$", re.M)

if __name__ == "__main__":
    page = (FOLDER.parent / "performance.md").read_text("utf-8")
    jobs, peers, ratios = zip(*ROW.findall(page), strict=True)
    figure, axes = plt.subplots(figsize=(8, 4.4), layout="constrained")
    bars = axes.barh(jobs, [float(ratio) for ratio in ratios], color="#1d4ed8", height=0.7)
    labels = [f"{ratio}x {peer}" for ratio, peer in zip(ratios, peers, strict=True)]
    axes.bar_label(bars, labels, padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.2, y=0.02)
    axes.set_xlabel("Times faster than the peer, on two cores")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(FOLDER / "speed.png", dpi=110)
