"""Pictures of the data, as densities and never as single rows. `lvlingam.report` paints them."""
