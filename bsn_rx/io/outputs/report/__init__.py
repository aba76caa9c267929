"""The HTML report: `history` gathers, `plots` draws and `page` writes."""
