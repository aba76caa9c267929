"""From the cores' vectors to readings and statistics."""
