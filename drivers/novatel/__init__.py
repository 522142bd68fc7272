"""NovAtel OEM logs."""
