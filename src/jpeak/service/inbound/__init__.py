"""The links that ECGs arrive on. Each acknowledges an ECG only after `Intake.store` has returned."""
