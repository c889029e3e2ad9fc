"""What every layer uses: array types, errors, safe file writing and wording. It knows nothing of power or gas."""
