"""From outcomes to the mean of an observable."""
