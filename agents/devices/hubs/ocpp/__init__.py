"""A charger that dials in by OCPP 1.6J."""
