"""What every other part uses: array helpers, errors, progress and communication."""
