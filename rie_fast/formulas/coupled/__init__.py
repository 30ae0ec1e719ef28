"""The batched functions of coupled marks, written out for their number and for their landscape."""
