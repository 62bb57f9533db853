"""Why a model gives the PDs that it gives. Figures are in units of PD: 0.01 is one point."""
