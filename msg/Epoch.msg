# Tells the nodes to begin again.

string id
string map_path       # empty for a new map
bool localize_only
