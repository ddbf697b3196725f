"""One run: its loop, its checkpoints, its results and its folder."""
