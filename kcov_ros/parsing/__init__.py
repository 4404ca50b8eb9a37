"""Safe reading of users' text, numbers, units and XML, within the limits of size."""
