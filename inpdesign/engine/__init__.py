"""The only code that touches EPANET. Arrays are in SI units, and indices count from 0."""
