"""What a component is, and what it is given: the case, the study and the stage."""
