"""Binary vectors with given means and correlations, after Gamrot."""
