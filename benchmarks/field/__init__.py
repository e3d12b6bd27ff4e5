"""The field's standard PDE models, solved with the defaults beside hand-made remedies and a peer."""
