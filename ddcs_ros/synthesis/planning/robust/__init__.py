"""Design for an uncertain model: tighten the target until enough plausible plants meet it."""
