# A handle to named arrays in a slot of a shared-memory ring.

string host       # Readers with another value cannot reach the ring, and use the topic's `/inline` twin.
string ring
uint64 sequence   # Counts up from 1, so a gap is a drop.
uint8[] data      # The slot's bytes, on an `/inline` topic only.
