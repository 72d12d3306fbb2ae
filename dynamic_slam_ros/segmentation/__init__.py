"""The segmentation stage: instance masks from a network or from the user."""
