"""Text formats that list a sparse matrix entry by entry, and may be very large."""
