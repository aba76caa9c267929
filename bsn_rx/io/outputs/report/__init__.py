"""The HTML report: `plots` and `timeplots` draw, and `page` writes."""
