"""Models of the subdistribution hazard: Fine-Gray, its boosted form, and the GEE."""
