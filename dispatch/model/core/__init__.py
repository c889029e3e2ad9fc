"""What every constraint family is written with: expressions, the programme, the day, and the affine policy."""
