"""What the other layers talk about: the air interface, the site, records and errors."""
