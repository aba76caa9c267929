"""Works out what the tags sent from what was received. docs/outputs.md gives the method."""
