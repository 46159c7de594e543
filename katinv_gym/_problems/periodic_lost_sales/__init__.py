"""Periodic review with lost sales, as in Zipkin (2008)."""
