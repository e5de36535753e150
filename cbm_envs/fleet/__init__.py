"""A fleet of CBMP units that share crews, a set-up cost and a production target."""
