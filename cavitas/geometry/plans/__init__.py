"""Floor plans: where the cavities and feeds of a circuit go, at rough sizes."""
