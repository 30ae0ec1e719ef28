"""The kernels for one mark. docs/architecture.md has a glossary of their terms."""
