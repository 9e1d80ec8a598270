"""S-parameters back to circuit and dimensions: extraction, tuning and figures of merit."""
