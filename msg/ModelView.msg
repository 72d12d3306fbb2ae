# The static map as a camera would see it: `depth` (float32 metres).

string epoch
SharedArrays arrays
Pinhole camera
Anchor anchor
