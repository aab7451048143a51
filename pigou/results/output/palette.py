"""Colour scales for maps, from the lowest value up. Every colour shows on white."""

SCALES = {
    "flow": ["#86b3d1", "#4f94c4", "#2b70ad", "#1a4b8c", "#0b2559"],
    "congestion": ["#8fb0a9", "#d9a420", "#e8742a", "#c9302c", "#8a1045", "#3d0a3a"],
    "toll": ["#b39bd6", "#9370c4", "#7442a8", "#551c87", "#32095a"],
    "change": ["#0b4f94", "#2f83c2", "#7db6dc", "#b4b9c2", "#f0a368", "#dc6325", "#9e2a0e"],
}
SCALES["gain"] = SCALES["change"][::-1]
# Okabe and Ito's colours, which colour-blind readers can tell apart.
NAMES = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"]
NOTHING = "#c3c8d0"
GAINING, LOSING = SCALES["gain"][-2], SCALES["gain"][1]
