"""What every method starts from: tissue, layout, points, units and limits."""
