"""Which keys are largest, or changed most. Start at `largest`."""
