"""What every problem must keep to, as checks that name what to mend."""
