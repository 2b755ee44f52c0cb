"""The only code that calls EPANET. Arrays are in SI units, and indices count from 0."""
