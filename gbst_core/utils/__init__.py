"""Small tools that know nothing of credit risk: progress, formats, stored records and kernels."""
