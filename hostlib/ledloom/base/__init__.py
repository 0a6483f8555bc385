"""What every room uses: errors, units, and reading and writing files."""
