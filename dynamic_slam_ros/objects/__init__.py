"""The object tracking stage: an identity and a pose for each rigid thing."""
