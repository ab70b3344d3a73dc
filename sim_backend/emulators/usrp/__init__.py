"""A USRP, or a radio of another make, as SoapySDR and UHD see it.

README.md lists its habits and their sources.
"""
