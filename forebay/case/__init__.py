"""A case folder to a validated, frozen `Case` of arrays, through the registry of components."""
