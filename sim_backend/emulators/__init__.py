"""Devices that the vendors' own libraries take for Plutos and USRPs."""
