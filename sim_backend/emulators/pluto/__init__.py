"""A stock ADALM-Pluto, as libiio sees it over the network."""
