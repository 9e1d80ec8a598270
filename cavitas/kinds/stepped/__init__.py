"""The starts of stepped guides: transformers, low-pass, high-pass and band-stop filters, and diplexers."""
