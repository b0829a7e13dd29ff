"""Series as quoted to continuously compounded zero yields."""
