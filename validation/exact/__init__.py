"""Laws of Wishart eigenvalues by numerical integration, independent of the package."""
