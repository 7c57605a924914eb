"""A case folder to a validated, frozen `Case` of arrays. Every file format lives here."""
