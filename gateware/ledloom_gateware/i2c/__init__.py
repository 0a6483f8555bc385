"""The I2C controller, after NXP UM10204 and the two parts' datasheets."""
