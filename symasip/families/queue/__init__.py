"""The `queue` family: one server, with renewal arrivals and any service times."""
