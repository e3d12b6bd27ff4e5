"""The field's standard PDE models, solved by the defaults, hand-made remedies and a peer."""
