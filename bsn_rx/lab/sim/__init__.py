"""The paper's network at sample level. Nothing here is known to the receiver."""
