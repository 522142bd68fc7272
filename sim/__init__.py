"""An aircraft, a landscape, and devices that speak the real wire protocols."""
