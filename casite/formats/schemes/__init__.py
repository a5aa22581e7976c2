"""Published model files to sites: `files` gives equations, `finding` the scheme in them, and
`translating` the site, which `checking` compares with the equations."""
